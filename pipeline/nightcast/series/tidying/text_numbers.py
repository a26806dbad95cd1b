"""Numbers written as text, with either decimal mark."""

from itertools import chain

import polars as pl

from nightcast.errors import InputError
from nightcast.series.layout import DecimalMark

_BLANKS = ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", r"\n", "-", ".", "..", "\u2014"]
_BLANKS += ["#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"]
_BATCH_ROWS = 500_000
_TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_OTHER: dict[DecimalMark, DecimalMark] = {".": ",", ",": "."}


def find_decimal_mark(
    table: pl.LazyFrame, texts: pl.Expr, name: str, given: DecimalMark | None, usual: DecimalMark
) -> DecimalMark:
    """The mark that reads every text as a number. `usual` is the custom of the file's format."""
    cells = table.select(text=texts)
    # Values repeat, and the patterns cost far more than finding the distinct ones.
    batches = (batch.unique() for batch in cells.collect_batches(chunk_size=_BATCH_ROWS))
    examples = pl.concat(map(_examples, chain([pl.DataFrame(schema={"text": pl.String})], batches)))
    found = examples.min().row(0, named=True)
    if found["word"] is not None:
        raise InputError(
            f"Cannot read {found['word'][:60]!r} in {name!r} as a number. "
            "Correct it, or leave the cell empty if the value is missing."
        )
    mark = given or ("." if found["."] else "," if found[","] else None)
    if mark and found[_OTHER[mark]]:
        reason = f'decimal_mark = "{mark}"' if given else repr(found[mark])
        raise InputError(
            f"{found[_OTHER[mark]]!r} in {name!r} does not use the same decimal mark as {reason}. "
            "Write every number the same way."
        )
    # 987 beside 1.234 suggests that the point marks thousands, whatever the format's custom.
    if not mark and found["either"] and (usual not in found["either"] or found["hundreds"]):
        raise InputError(
            f"The mark in {found['either']!r} in {name!r} could separate decimals or thousands. "
            'Set decimal_mark = "." or "," to say which one the file uses for decimals.'
        )
    return mark or usual


def _examples(cells: pl.DataFrame) -> pl.DataFrame:
    """The least text of each kind, or null."""
    texts = pl.col("text")
    plain, point, comma = _plain(texts), is_number(texts, "."), is_number(texts, ",")
    kinds = {
        "word": ~point & ~comma,
        ".": point & ~comma,
        ",": comma & ~point,
        "either": point & comma & plain.str.contains("[.,]"),
        "hundreds": plain.str.contains(r"^-?\d{3}$"),
    }
    least = {kind: pl.when(is_kind).then(texts).min() for kind, is_kind in kinds.items()}
    return cells.lazy().select(**least).collect()


def to_numbers(texts: pl.Expr, mark: DecimalMark) -> pl.Expr:
    digits = _plain(texts).str.replace_all(_OTHER[mark], "", literal=True)
    return digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def is_number(texts: pl.Expr, mark: DecimalMark) -> pl.Expr:
    """Whether each text is a number with this decimal mark. Null where it is blank."""
    group = _OTHER[mark]
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})"
    number = rf"({whole}([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?".replace(r"\d", "[0-9]")
    return _plain(texts).str.contains(rf"^[+-]?({number}|inf|infinity)$")


def _plain(texts: pl.Expr) -> pl.Expr:
    """Without currency signs and spacing, and with accountants' negatives as a leading minus."""
    bare = texts.str.to_lowercase().str.replace_all("[\\s'\u2019$€£¥]", "")
    signed = bare.str.replace("^[\u2212\u2013]", "-").str.replace(
        r"^\((.+)\)$|^(.+)-$", "-${1}${2}"
    )
    return signed.replace(dict.fromkeys(_BLANKS) | _TRUTHS)
