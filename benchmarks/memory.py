"""Peak memory of the API process while it repairs a million rows, and ten million. Linux only."""

import re
from pathlib import Path

from benchmarks import common
from benchmarks.transfer import count_lines, project_with_curl


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s+(\d+) kB", status)[0]) / 1024


def peak_for(rows: int, data: Path) -> float:
    with common.service() as server, common.scratch_folder() as folder:
        repair = common.adult_map(server.api, data)
        common.write_adult_rows(data, rows, folder / "in.csv")
        project_with_curl(server, repair, folder / "in.csv", folder / "out.csv")
        assert count_lines(folder / "out.csv") == rows + 1
        return peak_megabytes(server.popen.pid)


def main() -> None:
    data = common.arguments(__doc__).data
    small, large = peak_for(1_000_000, data), peak_for(10_000_000, data)
    header = ["1 million rows", "10 million rows", "ratio"]
    common.print_table(header, [[f"{small:.0f} MB", f"{large:.0f} MB", f"{large / small:.2f}"]])


if __name__ == "__main__":
    main()
