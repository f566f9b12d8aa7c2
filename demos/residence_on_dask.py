"""The residence map, with its solves spread over a Dask cluster. Needs the dask extra."""

from distributed import Client
from residence_map import draw

if __name__ == "__main__":
    # For a cluster that is already running, pass its scheduler's address instead.
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        draw("residence_on_dask", client.get_executor())
