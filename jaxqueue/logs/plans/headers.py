"""What the name of a column says in a forecast or in a list of shifts."""

import re

from jaxqueue.logs.reading import names
from jaxqueue.logs.reading.spellings import UNITS

START = r"start\w*|begin\w*|from|von|ab|anfang|debut|de|desde|inicio|inizio|van|od|начало|开始\w*"
END = r"end|ends|ending|endtime|ende|finish\w*|stop|to|until|bis|fin|fim|fine|hasta|eind\w*|конец|结束\w*"
TIME = (
    r"interval\w*|period\w*|time|times|timestamp|datetime|timeslot|slot|hour|hours|half ?hour|quarter|bucket"
    r"|\w*zeit|zeitraum|stunde|heures?|horaires?|tranche|creneau|horas?|horario|franja|tramo|ora|orario|fascia"
    r"|tijd\w*|tid|czas|godzina|jam|waktu|время|интервал|时间\w*|时段|時間\w*|時刻"
)
DATE = (
    r"dates?|days?|weekdays?|dow|datum|tage?|wochentage?|jours?|fecha|dias?|data|giorn[oi]|dag|dagen"
    r"|дата|день|日期|日付"
)
CALLS = (
    r"calls|contacts|volumes?|vol|offered|nco|arrivals|demand|interactions|chats|tickets|emails|customers|patients"
    r"|visitors|visits|requests|transactions|inbound|incoming|received|anrufe|anruf(volumen|aufkommen|zahl)|kontakte"
    r"|volumen|angeboten\w*|appels|llamadas|contactos|chamadas|ligacoes|contatos|chiamate|contatti|oproepen"
    r"|gesprekken|aanbod|samtal|polaczenia|panggilan|звонки|звонков|вызовы|\w*(呼叫量|来电量|话务量|呼量|件数)"
)
FORECAST = r"forecast\w*|fcst|fc|expected|predicted|planned|prognose\w*|previs\w*|prevu\w*|pronostico"
HANDLING = (
    r"f?aht|handle|handling|handletime|service times?|service duration|\w*bearbeitung\w*|dmt|traitement|tmo|tma|tmg"
    r"|atencion|atendimento|gestion|gestione|\w*afhandel\w*|obslugi|обработки|\w*(处理时[长间]|処理時間)"
)
TALK = r"talk\w*|att|gesprach\w*(zeit|dauer)|gesprekstijd|dmc|conversation|conversacion"
HOLD = r"hold|haltezeit"
WRAP = r"wrap\w*|acw|after (call|contact)|nach(be)?arbeit\w*|nawerk\w*|post (appel|llamada|call)"
LENGTH = r"length|duration|\w*dauer|lange|duree|duracion|duracao|durata|duur"
AVERAGE = r"avg|average|mean|f?aht|att|per (call|contact)"
TOTAL = r"(sub|grand)?totals?|totale|totaal|sum|summe|gesamt\w*|итого|合计|合計"


def says(name: str, pattern: str) -> bool:
    """Whether a name has one of the pattern's words."""
    return bool(re.search(rf"\b(?:{pattern})\b", " ".join(names.words(name))))


def forecast_role(name: str) -> str | None:
    """A column of times has the role "start" or "end" whether it holds dates too or not."""
    if "%" in name or says(name, r"id|pct|percent\w*|level|sl|asa|wait\w*|aband\w*|agents|staff\w*|fte|required|zone"):
        return None
    if says(name, TOTAL) and not says(name, AVERAGE) and says(name, f"{HANDLING}|{TALK}|{HOLD}|{WRAP}"):
        return None  # The sum over a period's calls is no handling time.
    if says(name, HANDLING) or (says(name, TALK) and says(name, WRAP)):
        return "handling"
    for role, pattern in (("wrap", WRAP), ("hold", HOLD), ("talk", TALK)):
        if says(name, pattern):
            return role
    if says(name, f"{LENGTH}|service"):
        return None if says(name, r"interval\w*|period\w*|slot") else "handling"
    if says(name, CALLS):
        return "calls"
    if says(name, DATE) and not says(name, TIME):
        return None if says(name, END) else "date"
    if says(name, END) and not says(name, START):
        return "end"
    if says(name, TIME) or (says(name, START) and not says(name, FORECAST)):
        return "start"
    return "calls" if says(name, f"{FORECAST}|count|anzahl|answered|handled") else None


def rate_unit(name: str) -> str | None:
    """The unit of time in a name such as "Calls per hour". "Calls per half hour" and "per 30 min" are counts."""
    found = re.search(r"(?:\b(?:per|pro|par|por) |/ ?)([a-z]+)", name.lower().replace("_", " "))
    return {**UNITS, "stunde": "h", "heure": "h", "hora": "h"}.get(found[1]) if found else None


def doubt(role: str, name: str) -> tuple[bool, ...]:
    """Of several names for one role the least wins: a forecast before what happened, and offered before answered."""
    if role == "calls":
        return says(name, "answered|handled"), says(name, "actuals?"), not says(name, FORECAST), not says(name, CALLS)
    if role == "start":
        return (not says(name, START),)
    return says(name, "actuals?"), not says(name, FORECAST), not says(name, HANDLING)
