"""The names that laboratories and other programs give to columns and outcomes."""

from hpcdamage.loads.profile import Outcome


def _split(names: dict[str, str]) -> dict[str, tuple[str, ...]]:
    return {role: tuple(own.split()) for role, own in names.items()}


COLUMN_NAMES = _split(
    {
        "group": "group groups groupname testgroup test treatment series label",
        "outcome": "outcome phase failurephase result status",
        "time": "time t times timetofailure failuretime failuretimes ttf lifetime elapsedtime",
        "stress": "stress mor strength modulusofrupture stressatfailure failurestress load "
        "failureload loadatfailure breakingload maxload bendingstrength force",
        "last_seen": "lastseen lastinspection lastintact",
        "rate": "rate loadingrate loadrate rateofloading ramprate",
        "count": "count counts n specimens frequency freq",
        "censored": "censored cens censor survived",
        "failed": "failed event broke broken",
        "start": "",
        "end": "",
        "hold": "",
        "duration": "",
        "share": "",
        "cycles": "",
    }
)
# These count only where no column has a name above, and the cells bear them out.
OTHER_NAMES = _split(
    {
        "outcome": "category state statefors type censortype censoringtype eventtype fate mode",
        "time": "life lifetimes duration durations timetorupture rupturetime timeatfailure "
        "eventtime survivaltime futime stime ttr timeunderload loadduration stateendtime testtime",
        "stress": "uts ucs fm fb ft fc fmax pmax ultimatestress ultimatestrength ultimateload "
        "maxstress maximumstress maximumload peakload peakstress tensilestrength "
        "compressivestrength",
        "count": "quantity qty numberofevents numberinstate numberofspecimens nspecimens pieces",
        "censored": "runout runouts suspended suspension rightcensored iscensored censoring "
        "censoringindicator intact unbroken alive survivor",
        "failed": "observed e eventobserved failure fail died dead death delta ruptured rupture",
        "start": "start starttime startdate started left lower lowerbound from l begin loaded "
        "dateloaded loadingdate loaddate",
        "end": "end endtime enddate ended right upper upperbound to r stop stopdate time2 finish "
        "failuredate dateoffailure datefailed",
    }
)
# Of a specimen's own test. A group's own keys outrank these, unless `columns` maps them.
LOADING_NAMES = _split(
    {
        "hold": "hold holdstress holdload appliedstress appliedload constantload constantstress "
        "sustainedload sustainedstress teststress testload pressure",
        "share": "share stresslevel loadlevel stressratio loadratio sl",
        "duration": "duration testduration holdduration plannedduration",
        "cycles": "cycles cycle cyclestofailure ncycles nf numberofcycles",
    }
)
# Data sets use these both ways round.
TWO_FACED = ("cens", "censor", "censoring", "censoringindicator")

OUTCOME_WORDS: dict[str, Outcome | None] = {
    word: outcome
    for outcome, words in {
        Outcome.RAMP: "ramp r uploading upload",
        Outcome.HOLD: "hold c constant constantload sustained",
        Outcome.RELOAD: "reload reloaded rcr residual",
        Outcome.SURVIVED: "survived survivor survive censored intact unbroken runout rightcensored "
        "suspended suspension removed withdrawn stopped alive nofailure notfailed didnotfail dnf "
        "unfailed notbroken ok running",
        None: "failed failure fail broke broken ruptured rupture fractured burst dead died event",
    }.items()
    for word in words.split()
}
# Beside F for a failure, these letters are for a survivor.
SURVIVOR_LETTERS = ("c", "s", "r", "rc")
TICKS = ("x", "✓", "✔")
TRUTH = dict.fromkeys(["1", "true", "t", "yes", "y", *TICKS], True) | dict.fromkeys(
    ["0", "false", "f", "no", "n"], False
)
