"""What a column's name says about its role and its unit."""

import re
import unicodedata

from jaxqueue.logs.reading.spellings import UNITS

_START = r"start\w*|begin\w*|began|debut|inicio|mulai|anfang"
_END = r"end|ends|ended|ende|finish\w*|exit\w*|stop\w*|fin|final|fim|salida|saida|selesai"
_ARRIVAL = r"arriv\w*|arr|check(ed)? ?in|time in$|join\w*|ankunft\w*|llegada|chegada|enqueue\w*|submit\w*|submission"
_ANSWER = r"called|answer(ed)?|connected|connect time|picked up|pick ?up time|seen|dequeue\w*"
_LEAVE = r"depart\w*|leave|left|complet\w*|done|check ?out|time out|disconnect\w*"
_TIME = r"time|timestamp|datetime|stamp|hora|uhrzeit|zeit|heure|t|ts"
_QUEUE = r"wait\w*|queu\w*|q"
# Names in one letter case run these together, as in ENDDATE.
_PART = re.compile(
    "timestamp|time|date|hour|arrival|submit|begin|start|end|derived|exit|code|call|queue|wait|service|talk|handle"
    "|duration|avg|agent|name"
)

# From the likeliest to set the order of service to the least.
CLASSES = (r"priority|prio|triage|acuity|urgency|severity|esi|qos|vip", r"class|tier|segment", r"type|category|skill")
_CLASSES = rf"(?:{'|'.join(CLASSES)})( (level|code|name|id|group|category|score))?$"
_SERVER = r"server|agent|counter|cashier|teller|booth|lane|desk|window|operator|clerk|doctor|till|resource"

# The first role for which every pattern matches whole words of the name.
_RULES: tuple[tuple[str, tuple[str, ...]], ...] = (
    ("service", (r"avg|average", r"talk|handle")),
    ("wait", (r"speed of answer|asa|time to (answer|service|start)|answer (speed|delay)",)),
    ("other", (r"birth\w*|dob|idle|system|sojourn|turnaround|random|rn|rate|cost|price|avg|average|mean",)),
    ("other", (r"schedul\w*|planned|booked|expected|estimated|promised|target|due|requested|limit",)),
    ("other", (r"acw|after (call|contact)|wrap\w*|hold|holds|ivr|cpu|code|reason|station|lat|lng|lon",)),
    ("other", (r"shift", rf"{_START}|{_END}|duration|length")),
    ("servers", (r"servers|agents|counters|cashiers|tellers|booths|staffing",)),
    ("service", (r"run ?time|(session|call|talk|service) length|length of service",)),
    ("run", (r"session|shift|run|replication", rf"^(?!.*\b({_START}|{_END}|duration|time)\b)\w+")),
    ("outcome", (r"outcome|status|disposition|result|state$",)),
    ("abandon", (r"abandon\w*|hang ?up|hung up|reneg\w*|gave up|patience",)),
    ("gap", (r"inter ?arr\w*|iat|gaps?|headway|between|since (the )?(last|prev\w*)|next (arr\w*|customer)",)),
    ("wait", (rf"({_ARRIVAL}|door) to (service )?({_START}|{_ANSWER}|doctor|provider|service)",)),
    ("service", (rf"({_START}|{_ANSWER}) to ({_END}|{_LEAVE})",)),
    ("other", (rf"({_ARRIVAL}|{_START}|door) to \w+", r"^(?!.*\bto (the )?(queue|line)\b)\w+")),
    ("arrival", (_QUEUE, _START + "|enter\\w*|entry")),
    ("start", (_QUEUE, _END)),
    ("start", (_START + r"|" + _ANSWER,)),
    ("end", (rf"{_END}|{_LEAVE}",)),
    ("arrival", (_ARRIVAL + r"|queued at|enabled?|offered",)),
    (
        "time",
        (rf"^((call|contact|event|local|date|time) )*({_TIME})$",),
    ),
    ("time", (r"initiation|initiated|created|creation|opened|received|eligible",)),
    ("class", (_CLASSES,)),
    ("other", (r"id|no|nr|num|number|index|ticket|count|position|type|priority|size",)),
    ("other", (r"queue|line", r"length|len")),
    ("wait", (r"wait\w*|delay|wartezeit|espera|attente",)),
    ("wait", (_QUEUE + r"|ring\w*", r"time|duration")),
    ("other", (r"total (time|duration)",)),
    ("server", (rf"^(org )?({_SERVER})$",)),
    ("service", (r"service|serving|serv|ser|svc|duration|handl\w*|processing|dauer",)),
    ("service", (r"talk\w*|billsec|elapsed|aht",)),
    ("date", (r"date|datum|fecha|tanggal|day",)),
)


def words(name: str) -> list[str]:
    """The words of a name, whether it is written with spaces, dots, underscores or capitals."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", name))
    found = re.findall(r"[^\W\d_]+", re.sub("[\u0300-\u036f]", "", name).lower())
    return [part for word in found for part in (_PART.findall(word) if not _PART.sub("", word) else [word])]


def role(name: str) -> str | None:
    """The role that a name suggests: "other" if it suggests none of ours, None if it says nothing."""
    text = " ".join(words(name))
    if unit(name):  # "Time (s)" says no more than "Time".
        text = re.sub(rf"^(time|t)( in)? ({'|'.join(UNITS)}|h+ mm?( ss)?|mm? ss)$", "time", text)
    text = re.sub(rf"^({_SERVER}) (id|no|number|name)$|^(served|handled|answered) by$", "server", text)
    for found, patterns in _RULES:
        if all(re.search(rf"\b(?:{pattern})\b", text) for pattern in patterns):
            return found
    return None


def vagueness(role: str, name: str) -> int:
    """Of several names for one role, the least vague wins: "Duration" may include the wait, and "Talk" lacks holds."""
    text = " ".join(words(name))
    if role == "service":
        exact = re.search(r"\b(serv|ser\b|svc|handl|processing|aht)", text)
        return 0 if exact else 1 if re.search(r"talk|billsec|interaction|run ?time|elapsed raw", text) else 2
    if role in ("start", "end"):  # A call also starts and ends in the menu and in the queue.
        return int(not re.search(r"\b(ser|serv|service|svc)\b", text))
    if role == "wait":
        return int(bool(re.search(r"\bring", text)))
    return int(role == "arrival" and "submi" not in text and "offered" in text)


def is_answer(name: str) -> bool:
    return bool(re.search(rf"\b({_ANSWER})\b", " ".join(words(name))))


def is_plain_start(name: str) -> bool:
    """Whether a name says "start" without saying of what. In a telephone's records it is that of the call."""
    return bool(re.fullmatch(rf"((call|contact) )?({_START})( (at|date|time|timestamp|utc))*", " ".join(words(name))))


def flag(name: str) -> bool | None:
    """Whether a yes under this name means served or unserved. None if it means neither."""
    text = " ".join(words(name))
    negated = bool(re.search(r"\b(not|no) (answer|serv|seen|handled|connected|abandon)", text))
    if re.search(r"\b(abandon|aband?\b|reneg|unserved|unanswered|missed|lwbs|dnw|hung up|hang ?up|gave up)", text):
        return negated
    if re.search(r"left without|did not wait|walk(ed)? ?out", text):
        return False
    served = r"(is |was |call |customer |patient )*(not |no )?(answer(ed)?|served|seen|handled|connected)"
    return not negated if re.fullmatch(served + r"( (y|n|yes|no|flag|true|false))*", text) else None


def unit(name: str) -> str | None:
    """The unit in a name. For `mm:ss` and `hh:mm` it is that of the first field."""
    if layout := re.search(r"\b(h+:mm?|m+:ss?)", name.lower()):
        return "h" if layout[1][0] == "h" else "min"
    if name.lower() in ("billsec", "elapsedraw"):
        return "s"
    # A lone letter is a unit only after a name, and `d` or `m` only in brackets.
    inside = [UNITS[word] for word in words(bracket(name)) if word in UNITS]
    own = words(name)
    after = [UNITS[word] for word in own[len(own) > 1 :] if word in UNITS and len(word) > 1]
    last = [UNITS[own[-1]]] if len(own) > 1 and own[-1] in ("s", "h") else []
    return next(iter(inside + after + last), None)


def bracket(name: str) -> str:
    """What a name has in brackets, where a unit would stand."""
    found = re.search(r"[(\[](.*?)[)\]]", unicodedata.normalize("NFKC", name))
    return found[1].strip().lower() if found else ""
