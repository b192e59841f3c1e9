#!/usr/bin/env bash
# Builds the wheel and installs it outside the checkout, without the lock, as a user would. Then runs
# the commands that need its data, and the main job on real Kafka and InfluxDB.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
uv="$root/.venv/bin/uv"
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT
cd "$work"

"$uv" build --quiet --wheel --python "$root/.venv/bin/python" --out-dir dist "$root"
"$uv" venv --quiet --python "$root/.venv/bin/python" env
"$uv" pip install --quiet --python env/bin/python dist/*.whl

env/bin/pvwatch --version
env/bin/pvwatch demo --out results | tee summary.txt
grep -q simulated summary.txt
env/bin/pvwatch grafana export grafana
test -n "$(find grafana -name '*.json')"

port=$(env/bin/python -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
env/bin/pvwatch serve results --port "$port" &
server=$!
env/bin/python - "$port" <<'PYTHON'
import importlib.resources, re, sys, time, urllib.error, urllib.request

assert importlib.resources.files("pvwatch_models").joinpath("py.typed").is_file()
address = f"http://127.0.0.1:{sys.argv[1]}/"
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
for _ in range(120):
    try:
        page = direct.open(address).read().decode()
        break
    except urllib.error.URLError:
        time.sleep(0.5)
else:
    sys.exit("the installed pvwatch did not serve its page")
assets = re.findall(r'(?:src|href)="/?(static/[^"]+)"', page)
assert assets and all(direct.open(address + asset).read() for asset in assets)
PYTHON

PVWATCH_TEST_PYTHON="$work/env/bin/python" "$root/.venv/bin/pytest" --quiet "$root/tests/integration/test_main_job.py"
echo "The wheel works."
