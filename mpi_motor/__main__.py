import sys

from mpi_motor.cli.main import main

sys.exit(main())
