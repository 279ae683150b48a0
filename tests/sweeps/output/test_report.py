"""The report, used in headless Chromium as a person would use it."""

import html
import json
import os
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from matplotlib import colormaps
from sweeps.studies import cell, rows, run

import tcnet
from tcnet import Range
from tcnet.sweeps.output import report

NAME = '=1+1 <b>"it\'s"</b> $x^$'
DESCRIPTION = "</script><script>window.hacked=1</script><img src=x onerror=hacked=1> {{data}} <!--"
VARY = {
    "I_app": Range("0.1 nA", "0.4 nA", 4),
    "g_leak": ["12 nS", "-2000 nS", "8 nS"],
    "input.rate": ["50 Hz", "150 Hz"],
}
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
    "--window-size=1300,900",
)
ACTIONS = """
const get = (id) => document.getElementById(id), text = (id) => get(id).textContent, seen = {};
function pick(control, value) {
  control.value = value;
  for (const kind of ["input", "change"]) control.dispatchEvent(new Event(kind));
}
// At shares of the way across and up the map. Gives the colour that is there.
function click(across, up) {
  const map = get("map"), box = map.getBoundingClientRect();
  const x = 66 + across * (box.width - 156), y = box.height - 46 - up * (box.height - 56);
  map.dispatchEvent(new MouseEvent("click", {clientX: box.left + x, clientY: box.top + y}));
  return [...map.getContext("2d").getImageData(x, y, 1, 1).data];
}
// The share of the way along the raster of each tick in its first row.
function ticks(rows, id = "raster") {
  const raster = get(id), width = raster.width - 82, y = 10 + (raster.height - 56) / rows / 2;
  const pixels = raster.getContext("2d").getImageData(66, y, width, 1).data;
  const isBlack = (x) => pixels[4 * x + 3] && !pixels[4 * x];
  return [...Array(width).keys()].filter(isBlack).map((x) => x / width);
}
const values = () => [...get("values").rows].map((row) => [...row.cells].map((c) => c.textContent));
"""


@pytest.fixture
def browse(tmp_path):
    """Open a copy of a report, far from its folder, and give what a script has `seen` there."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")

    def use(result, script):
        text = (result.folder / "report.html").read_text(encoding="utf-8")
        watch = "<script>errors = []; onerror = (message) => errors.push(message)</script>"
        act = f"{ACTIONS} try {{ {script} }} catch (error) {{ errors.push(error.stack) }}"
        tell = "document.body.textContent = JSON.stringify({...seen, errors})"
        page = tmp_path / "page.html"
        page.write_text(
            f"{text.replace('<body>', f'<body>{watch}')}<script>{{ {act} {tell} }}</script>",
            encoding="utf-8",
        )
        flags = [*FLAGS, f"--user-data-dir={tmp_path / 'profile'}"]
        if os.geteuid() == 0:
            flags.append("--no-sandbox")
        command = [chromium, *flags, "--dump-dom", page.as_uri()]
        dom = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()
        seen = json.loads(html.unescape(re.search("<body[^>]*>(.*)</body>", dom, re.DOTALL)[1]))
        assert seen["errors"] == []
        return seen

    return use


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    text = re.sub(
        "(?m)^name = .*", lambda _: f"name = {json.dumps(NAME)}", cell().to_toml(), count=1
    )
    text = re.sub("(?m)^description = .*", f"description = '{DESCRIPTION}'", text, count=1)
    model = tcnet.Model.from_toml(text).replace(v_reset="-90 mV")
    with pytest.warns(tcnet.TcnetWarning, match="diverged"):
        return run(tmp_path_factory.mktemp("report"), VARY, model, trials=10, repeats=2)


@pytest.mark.slow
def test_choosing_a_measure_a_slice_and_a_point(result, browse):
    seen = browse(
        result,
        """
        pick(get("measure"), 1);
        for (const slider of document.querySelectorAll("#slices input")) pick(slider, 1);
        click(7 / 8, 1.01);
        Object.assign(seen, {point: text("point"), command: text("command")});
        Object.assign(seen, {ticks: ticks(10), values: values()});
        click(1 / 8, 0.3);
        seen.problem = text("problem");
        pick(get("up"), 2);
        pick(document.querySelector("#slices input"), 0);
        seen.colour = click(5 / 8, 0.75);
        get("map").dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowLeft"}));
        seen.next = text("point");
        Object.assign(seen, {model: text("model"), description: text("description")});
        seen.hacked = !!window.hacked;
        seen.foreign = document.querySelectorAll("img, header b, [src], [href]").length;
        seen.thinning = text("thinning");
        """,
    )
    data = result.dataset
    at = data.sel({"I_app": 0.4, "g_leak": 12, "input.rate": 150, "input_seed": 1})
    point, trains = at.point.item(), result.spiketrains(at.point)
    assert seen["point"].startswith(f"Point {point}: I_app = 0.4 nA, g_leak = 12 nS")
    assert seen["command"] == result.command(point)
    assert seen["ticks"] == pytest.approx(trains[0].magnitude / 500, abs=0.003)
    (label, value, chance, _), rate = seen["values"]
    assert (label, float(value)) == (
        "ISI reliability",
        pytest.approx(at.isi_reliability.item(), rel=1e-3),
    )
    expected = tcnet.reliability(trains, "isi_reliability", control=False)["isi_reliability"]
    assert float(chance.lstrip("≈ ")) == pytest.approx(expected.chance, abs=0.03)
    assert float(rate[1]) == pytest.approx(at.rate_hz.item(), rel=1e-3)
    assert "diverged" in seen["problem"]
    clicked = data.rate_hz.sel({"I_app": 0.3, "g_leak": 12, "input.rate": 150, "input_seed": 1})
    share = float((clicked - data.rate_hz.min()) / (data.rate_hz.max() - data.rate_hz.min()))
    assert seen["colour"] == pytest.approx(
        255 * np.array(colormaps["magma"](0.14 + 0.84 * share)), abs=5
    )
    assert "I_app = 0.2 nA, g_leak = 12 nS, input.rate = 150 Hz" in seen["next"]
    assert (seen["model"], seen["description"]) == (NAME, DESCRIPTION)
    assert (seen["hacked"], seen["foreign"], seen["thinning"]) == (False, 0, "")


@pytest.mark.slow
def test_the_report_leads_with_the_driven_score_and_shows_the_control(tmp_path, browse):
    result = run(
        tmp_path / "sweep", {"input.weight": [1, 3, 5]}, measures=None, trials=10, repeats=2
    )
    seen = browse(
        result,
        """
        Object.assign(seen, {measure: get("measure").selectedOptions[0].text, values: values()});
        Object.assign(seen, {ticks: ticks(10, "control"), note: text("driven-note")});
        """,
    )
    at = result.dataset.sel({"input.weight": 3, "input_seed": 0})
    assert seen["measure"] == seen["values"][0][0] == "Schreiber correlation, driven"
    low, high, p, mean = (at[f"schreiber_driven_{k}"].item() for k in ("low", "high", "p", "mean"))
    assert (
        f"{low:.2f} to {high:.2f}, p = {p:.3f}all input seeds: {mean:.2f}" in seen["values"][0][1]
    )
    assert seen["values"][4][2] == f"{at.mainen_control.item():.4g} (control)"
    control = result.spiketrains(at.point, control=True)[0]
    assert seen["ticks"] == pytest.approx(control.magnitude / 500, abs=0.003)
    assert "its own copy" in seen["note"]


@pytest.mark.slow
def test_the_command_on_the_page_has_the_values_that_follow(tmp_path, browse):
    options = {"parameter_sets": {"C (pF)": [150, 200], "g_leak (nS)": [9, 12]}, "repeats": 2}
    options["set"] = {"g_leak": "g_leak/(1 + dose)"}
    result = run(tmp_path / "map", {"dose": [0, 2]}, **options)
    seen = browse(result, 'choose(7); seen.command = text("command");')
    assert seen["command"] == result.command(7) and "'cell.g_leak': '4 nS'" in seen["command"]


def test_a_name_stays_text_in_the_table_and_the_map(result):
    assert {row["model"] for row in rows(result.folder)} == {f"'{NAME}"}
    title = result.plot().texts[0]
    assert (title.get_text(), title.get_parse_math()) == (NAME, False)


@pytest.mark.slow
def test_a_page_that_would_be_too_large_is_thinned_and_says_so(tmp_path, browse, monkeypatch):
    monkeypatch.setattr(report, "REPORT_BYTES", 45_000)
    monkeypatch.setattr(report, "MOST_POINTS", 20)
    vary = {"I_app": Range("0.5 nA", "1 nA"), "C": Range("100 pF", "200 pF")}
    result = run(tmp_path / "sweep", vary, sobol=32, duration="2 s", trials=8)
    assert 35_000 < (result.folder / "report.html").stat().st_size <= 45_000
    seen = browse(
        result,
        """
        click(0.9, 0.1);
        Object.assign(seen, {thinning: text("thinning"), note: text("raster-note")});
        seen.point = text("point");
        pick(get("up"), -1);
        """,
    )
    assert "holds 20 of the 32 points" in seen["thinning"]
    assert "20 of the rasters are thinned" in seen["thinning"]
    count, span = re.match(
        r"(\d+) spikes. Thinned to the first 5 of 8 trials and (\S+) of 2 s", seen["note"]
    ).groups()
    trains = result.spiketrains(int(re.search(r"\d+", seen["point"])[0]))[:5]
    assert int(count) == pytest.approx(
        (np.concatenate([t.magnitude for t in trains]) < 1e3 * float(span)).sum(), abs=2
    )


@pytest.mark.slow
def test_the_page_of_a_large_sweep_stays_under_20_mb(tmp_path, browse):
    vary = {"I_app": Range("0.5 nA", "1 nA", 160), "C": Range("100 pF", "200 pF", 150)}
    with warnings.catch_warnings(action="error", category=tcnet.TcnetWarning):
        result = run(tmp_path / "sweep", vary, trials=4, duration="1 s", measures=[])
    assert (result.folder / "report.html").stat().st_size < 20e6
    seen = browse(result, 'click(0.5, 0.5); seen.thinning = text("thinning");')
    assert "of the 24000 points" in seen["thinning"]
    assert "rasters are thinned" in seen["thinning"]
