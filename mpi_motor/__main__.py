from mpi_motor.cli.main import program

program()
