"""``python -m clfcbf_ros`` is the ``clfcbf`` command."""

from clfcbf_ros.cli import main

if __name__ == "__main__":
    main(prog_name="clfcbf")
