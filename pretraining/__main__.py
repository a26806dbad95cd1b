"""`make pretrain`: make the examples, train the network, and write the weights that ship.

A run that was stopped goes on from its last shard or checkpoint.
"""

import hashlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch

from nightcast.models.pretrained.network import WEIGHTS
from pretraining.examples import Examples, write_shard
from pretraining.network import Network
from pretraining.training import train
from pretraining.witness import write_witness

SEED = 0
SHARDS, SHARD_SIZE = 50, 32_768  # examples
STEPS = 20_000
WIDTH, INNER, DEPTH = 192, 192, 2

ROOT = Path(__file__).resolve().parents[1]
WITNESS = ROOT / "tests" / "models" / "pretrained_witness.npz"


def main() -> None:
    torch.set_num_threads(1)  # the weights must not depend on the number of cores
    torch.manual_seed(SEED)
    folder = _work_folder()
    paths = [folder / f"shard_{number}" for number in range(SHARDS)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        list(workers.map(partial(write_shard, SHARD_SIZE, SEED), range(SHARDS), paths))
    shards = [Examples.load(path) for path in paths]
    network = Network(WIDTH, INNER, DEPTH)
    train(network, shards, STEPS, folder / "checkpoint.pt")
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
