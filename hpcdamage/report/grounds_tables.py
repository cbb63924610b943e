"""Tables of what the answer rests on: the prior, single specimens, and the weak tail."""

import math

from hpcdamage.numerics.units import Units
from hpcdamage.record import Record
from hpcdamage.report.tables import UNKNOWN, Table, fit_label, number

_SHOWN_SPECIMENS = 3


def prior_table(name: str, fits: Record) -> Table:
    rows = []
    for fit, result in fits.items():
        if own := result.get("prior_sensitivity"):
            share = own["share_from_prior"]
            rows.append(
                [
                    fit_label(fit, result),
                    f"{own['beta']:g}",
                    *(number(value, ".3f") for value in (own["estimate"], *own["k_d"])),
                    UNKNOWN if math.isnan(share) else f"{share:.0%}",
                    own["parameter"] or "",
                ]
            )
    header = ["fit", "beta", "K_D", "wider priors", "narrower", "variance from prior", "mostly of"]
    note = (
        "Wider and narrower raise the priors to the powers 0.8 and 1.25, which changes their "
        "spreads by 11%. The variance is that of K_D over the draws."
    )
    return Table(f"Reliability {name}: K_D and the prior", header, rows, note)


def influence_table(name: str, fits: Record, units: Units) -> Table:
    rows = [
        [
            fit_label(fit, result),
            own["group"],
            own["outcome"],
            *(
                "" if math.isnan(own[key]) else number(own[key], ".6g")
                for key in ("time", "stress")
            ),
            number(own["k_d_without"], ".3f"),
            f"{number(own['change'], '+.3f')} ± {number(own['change_se'], '.3f')}"
            + " (rough)" * (not own["reliable"]),
        ]
        for fit, result in fits.items()
        for own in result.get("influential_specimens", [])[:_SHOWN_SPECIMENS]
    ]
    measured = [f"time [{units.time}]", f"stress [{units.stress}]"]
    header = ["fit", "group", "outcome", *measured, "K_D without it", "change"]
    note = (
        "Check these records first. Rough means that the fit leans on the specimen too heavily for "
        "reweighting to tell: refit without it."
    )
    return Table(f"Reliability {name}: the specimens that move K_D most", header, rows, note)


def weak_tail_table(fits: Record, units: Units) -> Table:
    checked = {name: fit["weak_tail"] for name, fit in fits.items() if fit.get("weak_tail")}
    rows = [
        [
            name,
            number(own["stress"], ".4g"),
            f"{own['observed']} of {own['specimens']}",
            number(own["expected"], ".3g"),
            *(number(own[key], ".2g") for key in ("chance_of_as_many", "chance_of_as_few")),
        ]
        for name, counts in checked.items()
        for own in counts
    ]
    header = ["fit", f"up to [{units.stress}]", "broke", "expected", "chance of as many", "as few"]
    note = (
        "Failures on the first ramp, in the groups that were loaded so far. A chance under 0.001 "
        "means that the model misfits the weak pieces, on which beta rests."
    )
    return Table("The weak tail against the data", header, rows, note)
