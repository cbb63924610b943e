"""The analysis that `init --from` writes: each model that the data support, and their average."""

import json
import textwrap

from hpcdamage.analysis.sensitivity import measures_strength, shows_duration_of_load
from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.profile import Outcome
from hpcdamage.models.gamma.model import GammaProcess
from hpcdamage.tasks.fit.scale import rough_median_strength, scale_for, with_scaled_options

_SKEWED = 'strength = "generalised-gamma"'
_FITS = {
    "canadian": [
        'model = "canadian"',
        f"{_SKEWED}    # its skew lets the data shape the weak tail",
    ],
    "canadian-stress-ratio": ['model = "canadian-stress-ratio"', _SKEWED],
    "free-form": ['model = "free-form"', _SKEWED],
    "gamma": ['model = "gamma"'],
    "us": ['model = "us"', _SKEWED],
}
# The free-form law's bends are held by their prior, and need no failures of their own.
_PARAMETERS = {"canadian": 11, "canadian-stress-ratio": 11, "free-form": 6, "gamma": 8}
_FAILURES_A_PARAMETER = 2  # fewer would keep more models, with fits that rest on their priors
_WIDER = "-wider-priors"
_ABOUT_THOROUGH = (
    "This job is for a cluster. Each fit runs 120 tempered chains. Under the default priors their "
    "ladders reach the prior, and the Bayes factors come from their power posteriors. `hpcdamage "
    "check job.toml --ranks 120` shows how it would use the ranks."
)


def _objection(name: str, experiment: Experiment | None, has_hold: bool) -> str | None:
    """Why the data cannot support this fit. The US model, the simplest, always stays."""
    if name == "us":
        return None
    if not has_hold:
        return "its slow damage shows only under a constant load, and no group has a hold"
    if experiment is None:
        return None
    failures = sum(group.size - group.counts[Outcome.SURVIVED] for group in experiment.tested)
    if failures < _FAILURES_A_PARAMETER * _PARAMETERS[name]:
        return f"{failures} failures are too few for its {_PARAMETERS[name]} parameters"
    if name == "gamma":
        try:
            scale = scale_for(rough_median_strength(experiment))
            with_scaled_options(GammaProcess(experiment.standard_rate), scale, ()).check(experiment)
        except InputError as error:
            return str(error).rstrip(".")
    return None


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, width=98, initial_indent="# ", subsequent_indent="# ")


def _fit_lines(name: str, thorough: bool, suffix: str) -> list[str]:
    lines = ["", f"[fit.{name}{suffix}]", *_FITS[name]]
    if suffix:  # whole ladders would take several times as long as the rest of the job
        return [*lines, 'evidence = "bridge"', "prior_width = 2"]
    if not thorough:
        return [*lines, 'evidence = "bridge"']
    lines += ['evidence = "power-posterior"', "target_ess = 2000", "target_rhat = 1.01"]
    is_exact = name in ("gamma", "us")
    return lines if is_exact else [*lines, "integration_tolerance = 0.15"]


def _comparison_lines(fits: list[str], suffix: str) -> list[str]:
    if len(fits) == 1:
        return []
    return [
        "",
        f"[compare.average{suffix}]".ljust(34) + "# Bayes factors, and the fits' average",
        f"fits = {json.dumps([name + suffix for name in fits])}",
        'weights = "stacking"              # hedges among the fits that predict the data alike',
    ]


def _reliability_lines(fits: list[str], thorough: bool, suffix: str) -> list[str]:
    lines = [f"[reliability.floor{suffix}]"]
    if len(fits) > 1:
        lines.append(
            f'fits = ["average{suffix}"]'.ljust(34) + "# gives each fit's result beside the average"
        )
    elif thorough:
        lines.append(f'fits = ["{fits[0]}{suffix}"]')
    lines += ['load = "residential"', 'service_life = "50 years"', "target_beta = [2.5, 3.0, 3.5]"]
    return [*lines, "draws = 1000"] if thorough else lines


def _forecast_lines(fits: list[str]) -> list[str]:
    return [
        "",
        "[validate.forecasts]              # hides each group, and the late holds, and refits",
        f'fits = ["{"average" if len(fits) > 1 else fits[0]}"]',
        "",
        "[plan.next-test]                  # change these to what your laboratory can do",
        'reliability = "floor"',
        "specimens = 400",
        'max_duration = "3 months"',
    ]


def recommended_analysis(
    experiment: Experiment | None, has_hold: bool, thorough: bool = False
) -> list[str]:
    """Lines of TOML. There is no experiment while the draft has gaps for the user to fill."""
    lines, kept = [], []
    if thorough:
        lines += ["", *_comment(_ABOUT_THOROUGH)]
    for name in _FITS:
        if objection := _objection(name, experiment, has_hold):
            lines += ["", *_comment(f"The model '{name}' is left out: {objection}.")]
        else:
            kept.append(name)
            lines += _fit_lines(name, thorough, suffix="")
    lines += [*_comparison_lines(kept, suffix=""), ""]
    if experiment and not measures_strength(experiment):
        lines += _comment(
            "No specimen was broken on a ramp, so the data do not measure short-term strength, to "
            "which K_D is a ratio. Trust lives near the tested loads, but not K_D."
        )
    if experiment and not shows_duration_of_load(experiment):
        lines += _comment(
            "As it stands, every test is a ramp at about one rate, which says nothing of duration "
            "of load. K_D would come from the prior alone."
        )
    lines += _reliability_lines(kept, thorough, suffix="")
    if thorough:
        lines += _forecast_lines(kept)
        lines += ["", "# The same models with every prior twice as wide, by the default sampler."]
        lines += [line for name in kept for line in _fit_lines(name, thorough, _WIDER)]
        lines += [*_comparison_lines(kept, _WIDER), "", *_reliability_lines(kept, thorough, _WIDER)]
    return lines
