"""A Hypothesis strategy for damaged copies of a file."""

from hypothesis import strategies as st

EXTREMES = [bytes(2), bytes(4), b"\xff" * 4, b"\xff\xff\xff\x7f", b"\1\0\0\0"]


@st.composite
def mangled(draw, original, pieces=EXTREMES):
    """Overwrites, inserts, drops or repeats a few bytes, or cuts the file off."""
    file = bytearray(original)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(file)))
        piece = draw(st.binary(min_size=1, max_size=4) | st.sampled_from(pieces))
        match draw(st.sampled_from(["overwrite"] * 4 + ["insert", "drop", "repeat", "cut"])):
            case "overwrite":
                file[at : at + len(piece)] = piece
            case "insert":
                file[at:at] = piece
            case "drop":
                del file[at : at + len(piece)]
            case "repeat":
                file[at:at] = file[at : at + 40]
            case "cut":
                del file[at:]
    return bytes(file)
