"""Every published claim beside our value and a verdict, from the other experiments' tables.

The checks are in claims/, one for each claim or stated part of a claim. With --docs, the tables
of docs/results.md are renewed.
"""

import argparse
import re
from collections import Counter
from pathlib import Path

from claims import measures, others, plasticity, thalamocortical
from claims.claim import VERDICTS
from claims.tables import column, table

from tcnet.io import write_csv
from tcnet.plots import BLUE, new_figure, save_figure

OUT, DOCS = Path("results/results_table"), Path("docs")
SECTIONS = [
    thalamocortical.thalamocortical_gates,
    thalamocortical.thalamocortical_traces,
    thalamocortical.thalamocortical_maps,
    thalamocortical.thalamocortical_regimes,
    thalamocortical.thalamocortical_transition,
    plasticity.plasticity_analysis,
    measures.poisson_cases,
    measures.mainen_sejnowski,
    others.on_classic_cells,
    others.on_spindles,
    others.loop_rhythms,
    others.on_fits,
]
EFFECT = "{effect:+z.2f} ({ci_low:z.2f}, {ci_high:z.2f})"
MEASURES = ("isi_reliability", "schreiber")


def markdown(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def claim_table(claims):
    """A section that draws on several experiments names each claim's own."""
    rows = [[claim.published, claim.ours, claim.verdict_in_words] for claim in claims]
    if not claims[0].experiment:
        return markdown(["Published", "Ours", "Verdict"], rows)
    rows = [[*row, f"`{claim.experiment}`"] for row, claim in zip(rows, claims, strict=True)]
    return markdown(["Published or expected", "Ours", "Verdict", "NAME"], rows)


def poisson_table():
    header = ["mainen", "isi_correlation", "isi_reliability"]
    rows = {}
    for row in table("poisson_cases/cases"):
        case = row["case"].capitalize().replace("hz", "Hz")
        published = "{published_low:.2f}-{published_high:.2f}".format(**row)
        rows.setdefault((case, "published"), {})[row["measure"]] = published
        ours = "{mean:.3f} ± {sd:.3f}".format(**row)
        rows.setdefault((case, row["rules"]), {})[row["measure"]] = ours
    body = [[*key, *(cells[name] for name in header)] for key, cells in rows.items()]
    return markdown(["Trains", "Scored by", *(f"`{name}`" for name in header)], body)


def traces_table():
    rows = {}
    for measure in MEASURES:
        for row in table("thalamocortical_traces/scores", measure=measure):
            rows.setdefault(row["case"].capitalize(), []).extend(
                [
                    "{value:.2f} / {control:.2f}".format(**row),
                    "{driven:z.2f} ({driven_low:z.2f}, {driven_high:z.2f})".format(**row),
                ]
            )
    header = [text for name in MEASURES for text in (f"`{name}`: raw / control", "Driven")]
    return markdown(["Cell", *header], [[case, *cells] for case, cells in rows.items()])


def mainen_table():
    rows = []
    for cell in dict.fromkeys(column(table("mainen_sejnowski/scores"), "cell")):
        step, *_, noise = table("mainen_sejnowski/scores", cell=cell, measure="mainen")
        scores = [f"{row[kind]:z.2f}" for kind in ("value", "driven") for row in (step, noise)]
        rows.append([f"`{cell}`", "{mean:g}, {sigma:g} {current_unit}".format(**noise), *scores])
    header = ["`mainen`, step", "`mainen`, noise", "Driven, step", "Driven, noise"]
    return markdown(["Cell", "Mean, largest SD", *header], rows)


def routes_table(name):
    """The bursting cell, and the end of each route."""
    steps = table(f"thalamocortical_routes/{name}")
    ends = {step["parameter"]: step for step in steps}
    labels = {f"{key} = {end['value']:g}": end for key, end in ends.items()}
    labels["g_L = 0 and g_syn = 0"] = labels.pop("g_syn = 0")
    rows = [
        [label, step["pattern"], f"{step['rate_hz']:.0f}"]
        + [f"{step[f'{m}_driven']:z.2f} ± {step[f'{m}_driven_margin']:.2f}" for m in MEASURES]
        for label, step in ({"None": steps[0]} | labels).items()
    ]
    return markdown(["Change", "Pattern", "Rate, Hz", *(f"Driven `{m}`" for m in MEASURES)], rows)


def null_table():
    rows = [
        [f"`{row['measure']}`, {row['score']}", f"{row['tonic']:z.2f}", f"{row['bursting']:z.2f}"]
        for row in table("thalamocortical_reliability/null")
    ]
    return markdown(["Mean with g_syn = 0", "Tonic cells", "Bursting cells"], rows)


def loop_table():
    def starred(row, value, interval, p):
        ends = row[f"{interval}_low"], row[f"{interval}_high"]
        star = " \\*" if row[p] < 0.05 else ""
        return f"{row[value]:+z.2f} ({ends[0]:z.2f}, {ends[1]:z.2f}){star}"

    rows = {}
    for population in "PY", "TC":
        for row in table(f"loop_reliability/{population}/effects"):
            unit = row["unit"] if isinstance(row["unit"], str) else ""
            change = f"{row['value_before']:g} to {row['value_after']:g} {unit}".strip()
            cells = rows.setdefault(row["parameter"], [f"`{row['parameter']}`", change])
            cells.append(starred(row, "effect", "ci", "p_value"))
            cells.append(starred(row, "at_equal_rate", "at_equal_rate_ci", "at_equal_rate_p"))
    header = ["Parameter", "Values", "PY", "PY, equal rate", "TC", "TC, equal rate"]
    return markdown(header, rows.values())


def index_in_words(row):
    star = " \\*" if row["is_significant"] == "True" else ""
    return f"{row['total']:.2f}{star}" + {"up": " ↑", "down": " ↓", "none": ""}[row["direction"]]


def effect_table(name, key, in_words=lambda row: EFFECT.format(**row)):
    """A row for each value of `key`, in the first measure's order at the default noise."""
    rows = table(f"thalamocortical_reliability/{name}")
    columns = [(measure, noise) for measure in MEASURES for noise in (0.05, 0.1, 0.2)]
    text = {(row["measure"], row["noise"], row[key]): in_words(row) for row in rows}
    order = [label for measure, noise, label in text if (measure, noise) == columns[2]]
    body = [[label, *(text[(*each, label)] for each in columns)] for label in order]
    return markdown(["", *(f"`{measure}`, noise {noise}" for measure, noise in columns)], body)


def renew_docs(tables):
    page = (DOCS / "results.md").read_text(encoding="utf-8")
    for name, text in tables.items():
        before, marker, after = page.partition(f"<!-- {name} -->\n")
        page = before + marker + text + re.sub(r"\A(\|.*\n)*", "", after) if marker else page
    (DOCS / "results.md").write_text(page, encoding="utf-8")


def main(docs):
    sections = {section.__name__: list(section()) for section in SECTIONS}
    tables = {name: claim_table(claims) for name, claims in sections.items() if claims}
    tables["poisson_scores"] = poisson_table()
    tables["traces_scores"] = traces_table()
    tables["mainen_scores"] = mainen_table()
    tables["routes"] = routes_table("routes")
    tables["routes_with_plain_noise"] = routes_table("plain_noise/routes")
    tables["null"] = null_table()
    tables["ranking"] = effect_table("ranking", "parameter", index_in_words)
    tables["loop_effects"] = loop_table()
    tables["contrasts"] = effect_table("contrasts", "question")
    shares = table("thalamocortical_reliability/contrasts", measure="share of tonic points")
    counts = table("thalamocortical_reliability/counts")
    header = ["Noise", "Tonic", "Bursting", "Left out", "Share tonic, by slow conductance"]
    rows = [
        [*(f"{number:g}" for number in count.values()), EFFECT.format(**share)]
        for count, share in zip(counts, shares, strict=True)
    ]
    tables["patterns"] = markdown(header, rows)

    rows = [
        (
            claim.published,
            claim.ours,
            claim.verdict,
            "; ".join(claim.held),
            claim.experiment or name,
        )
        for name, claims in sections.items()
        for claim in claims
    ]
    write_csv(OUT / "claims.csv", ["published", "ours", "verdict", "held", "experiment"], rows)
    page = "\n".join(f"## {name}\n\n{text}" for name, text in tables.items())
    (OUT / "tables.md").write_text(page, encoding="utf-8")
    tally = Counter(row[2] for row in rows)
    figure = new_figure(5, 3)
    ax = figure.add_subplot(xlabel="Verdict", ylabel="Published claims", ymargin=0.12)
    ax.bar_label(ax.bar(VERDICTS, [tally[name] for name in VERDICTS], color=BLUE))
    save_figure(figure, OUT / "figure.png")
    print(", ".join(f"{name}: {tally[name]}" for name in VERDICTS))
    if docs:
        renew_docs(tables)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--docs", action="store_true", help="renew docs/results.md too")
    try:
        main(parser.parse_args().docs)
    except FileNotFoundError as missing:
        raise SystemExit(f"{missing.filename} is missing. Run `make experiments`.") from None
