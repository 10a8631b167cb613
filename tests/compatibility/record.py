"""Add what is new to the API snapshot and the stored objects. Nothing is removed or replaced."""

import sys

from skprob._runtime.pickling import FORMAT_VERSION
from tests.compatibility import public_api, specimens


def main():
    api = public_api.current()
    if broken := public_api.breaks(public_api.recorded(), api):
        sys.exit(f"These would break users' programs, so restore them: {broken}")
    public_api.write(api)

    folder = specimens.FOLDER / f"format{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, make in specimens.specimens().items():
        path = folder / f"{name}.pkl.gz"
        if path.exists():
            continue
        try:
            subject, X, y = make()
        except ImportError as error:
            print(f"{name} was not stored: {error}")
            continue
        expected = specimens.answers(subject, X, y)
        specimens.save(path, {"subject": subject, "X": X, "y": y, "answers": expected})
        print(f"stored {name}")


if __name__ == "__main__":
    main()
