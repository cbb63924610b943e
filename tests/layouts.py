"""Tables as other programs and people lay them out. Each holds the same few specimens."""

import datetime
import io
from math import inf

import openpyxl

HOLD = {"hold": 4500, "duration": 1000}
# Each specimen's interval of failure, in hours.
TIMED = [(15, 15), (90, 90), (90, 90), (250, inf), (1000, inf)]
INSPECTED = [(0, 24), (24, 48), (24, 48), (168, inf)]
RAMPED = [(stress / 388440,) * 2 for stress in (5200, 6100, 7450)]


def book(rows, merged=()):
    workbook, image = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append(row)
    for cells in merged:
        workbook.active.merge_cells(cells)
    workbook.save(image)
    return image.getvalue()


def after(hours):
    return datetime.datetime(2021, 3, 13, 9) + datetime.timedelta(hours=hours)


ENDS = [(15, "yes"), (90, "yes"), (90, "yes"), (250, "no"), (1000, "no")]
LAYOUTS = {
    "lifelines": (TIMED, "duration,observed\n15,True\n90,True\n90,True\n250,False\n1000,False"),
    "pandas with its index": (TIMED, ",T,E\n0,15,1\n1,90,1\n2,90,1\n3,250,0\n4,1000,0"),
    "lifelines' bounds": (INSPECTED, "lower_bound,upper_bound\n0,24\n24,48\n24,48\n168,inf"),
    "R's interval2": (INSPECTED, '"","left","right"\n"1",NA,24\n"2",24,48\n"3",24,48\n"4",168,NA'),
    "R's status of 1 and 2": (TIMED, "time status\n15 2\n90 2\n90 2\n250 1\n1000 1"),
    "R's printed Surv": (INSPECTED, 'time\n24-\n"[24, 48]"\n"[24, 48]"\n168+'),
    "reliability's XCN": (
        TIMED,
        "event time,category,number of events\n15,F,1\n90,F,2\n250,C,1\n1000,C,1",
    ),
    "reliability's FNRN": (
        TIMED,
        "failures,number of failures,right censored,number of right "
        "censored\n15,1,250,1\n90,2,1000,1",
    ),
    "Minitab's censor column": (
        TIMED,
        "Hours\tCensor\tFreq\n15\tF\t1\n90\tF\t2\n250\tC\t1\n1000\tC\t1",
    ),
    "Minitab's start and end": (INSPECTED, "Start\tEnd\tFrequency\n*\t24\t1\n24\t48\t2\n168\t*\t1"),
    "JMP": (INSPECTED, "Start Time,End Time,Freq\n.,24,1\n24,48,2\n168,.,1"),
    "states F and S": (
        TIMED,
        "Number in State,State F or S,State End Time\n1,F,15\n2,F,90\n1,S,250\n1,S,1000",
    ),
    "words of a notebook": (
        TIMED,
        "Beam;Days to failure;Result\nA1;0,625;Ruptured\nA2;3,75;Ruptured\nA3;3,75;ruptured\n"
        "A4;10,416666666667;Removed\nA5;41,666666666667;No failure",
    ),
    "ticks": (TIMED, "time (h),broke\n15,x\n90,x\n90,x\n250,\n1000,"),
    "dates in text": (
        TIMED,
        "Loaded,Ended,Failed\n"
        + "".join(f"13/03/2021 09:00,{after(t):%d/%m/%Y %H:%M},{word}\n" for t, word in ENDS),
    ),
    "dates in a workbook": (
        TIMED,
        book(
            [["Start date", "End date", "Failed?"]]
            + [[after(0) if t == 15 else None, after(t), word] for t, word in ENDS],
            ["A2:A6"],
        ),
    ),
    "bounds as signs": (INSPECTED, "time\n< 24\n24 - 48\n24 to 48\n≥168"),
    "Markdown": (
        RAMPED,
        "| Board | MOR_psi |\n|---|--:|\n| 1 | 5200 |\n| 2 | 6100 |\n| 3 | 7450 |",
    ),
    "a summary below": (
        RAMPED,
        "No.,Strength (ksi)\n1,5.2\n2,6.1\n3,7.45\n,\nAverage,6.25\nStd. dev.,1.13\nCOV "
        "(%),18\nn,3",
    ),
    "an index called n": (
        [*RAMPED, (8000 / 388440,) * 2],
        "n,fm [psi]\n1,5200\n2,6100\n3,7450\n4,8000",
    ),
}
