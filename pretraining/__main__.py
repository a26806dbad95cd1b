"""`make pretrain`: make the examples, train the network, and write the weights that ship.

A run that was stopped goes on from its last checkpoint.
"""

import hashlib
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch

from nightcast.models.pretrained.network import WEIGHTS
from pretraining.generator import RARE, SHARES
from pretraining.network import Network
from pretraining.supply import Supply
from pretraining.training import Phase, train
from pretraining.witness import write_witness

SEED = 0
PHASES = Phase(SHARES, 11_000, 3e-3, 0.04), Phase(SHARES | RARE, 2_500, 1e-3, 0.15)
WIDTH, INNER, DEPTH = 192, 192, 2

ROOT = Path(__file__).resolve().parents[1]
WITNESS = ROOT / "tests" / "models" / "pretrained_witness.npz"


def main() -> None:
    torch.set_num_threads(1)  # the weights must not depend on the number of cores
    torch.manual_seed(SEED)
    folder = _work_folder()
    network = Network(WIDTH, INNER, DEPTH)
    with ProcessPoolExecutor(1, get_context("spawn")) as worker:
        for number, phase in enumerate(PHASES):
            own = folder / f"phase_{number}"
            train(
                network, Supply(own, phase.shares, SEED + number, worker), phase, own / "state.pt"
            )
    network.half()
    np.savez(WEIGHTS, **{name: each.numpy() for name, each in network.state_dict().items()})
    write_witness(network.float(), WITNESS)
    print(f"Wrote {WEIGHTS} and {WITNESS}. {folder} can be deleted.")


def _work_folder() -> Path:
    """Named after the code, so that a run never resumes from what other code left."""
    sources = [*ROOT.glob("pretraining/**/*.py"), *WEIGHTS.parent.rglob("*.py")]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources)))
    return ROOT / "out" / "pretraining" / digest.hexdigest()[:12]


if __name__ == "__main__":
    main()
