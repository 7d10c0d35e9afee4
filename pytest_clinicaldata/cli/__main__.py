"""``python -m pytest_clinicaldata.cli``, for where scripts are not on the PATH."""

from pytest_clinicaldata.cli import main

if __name__ == "__main__":
    main(prog_name="clinicaldata")
