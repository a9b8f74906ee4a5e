import pytest
from slurm_site import running_slurm


@pytest.fixture(scope="session")
def slurm():
    with running_slurm() as site:
        yield site
