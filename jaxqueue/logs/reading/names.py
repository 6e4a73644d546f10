"""What a column's name says about its role and its unit."""

import re
import unicodedata

from jaxqueue.logs.reading.spellings import UNITS

_START = r"start\w*|begin\w*|began|debut|inicio|mulai"
_END = r"end|ends|ended|ende|endtime|finish\w*|exit\w*|stop\w*|fin|selesai"
_QUEUE = r"wait\w*|queu\w*|q"

# From the likeliest to set the order of service to the least.
CLASSES = (r"priority|prio|triage|acuity|urgency|severity|esi|qos|vip", r"class|tier|segment", r"type|category|skill")
_CLASSES = rf"(?:{'|'.join(CLASSES)})( (level|code|name|id|group|category|score))?$"
_SERVER = r"server|agent|counter|cashier|teller|booth|lane|desk|window|operator|clerk|doctor|till|resource"

# The first role for which every pattern matches whole words of the name.
_RULES: tuple[tuple[str, tuple[str, ...]], ...] = (
    ("other", (r"birth\w*|dob|idle|system|sojourn|turnaround|random|rn|rate|cost|price|avg|average|mean",)),
    ("other", (r"schedul\w*|planned|booked|expected|estimated|promised|target|due",)),
    ("servers", (r"servers|agents|counters|cashiers|tellers|booths|staffing",)),
    ("run", (r"session|shift|run|replication",)),
    ("outcome", (r"outcome|status|disposition|result|state$",)),
    ("abandon", (r"abandon\w*|hang ?up|hung up|reneg\w*|gave up|patience",)),
    ("gap", (r"inter ?arr\w*|iat|gaps?|headway|between|since (the )?(last|prev\w*)|next (arr\w*|customer)",)),
    ("arrival", (_QUEUE, _START)),
    ("start", (_QUEUE, _END)),
    ("start", (_START + r"|servicestart|called|answered",)),
    ("end", (_END + r"|serviceend|depart\w*|leave|left|complet\w*|done|check ?out|time out",)),
    ("arrival", (r"arriv\w*|arr|check(ed)? ?in|time in$|join\w*|ankunft\w*|llegada|chegada",)),
    ("class", (_CLASSES,)),
    ("other", (r"id|no|nr|num|number|index|ticket|count|position|type|priority|size",)),
    ("other", (r"queue|line", r"length|len")),
    ("wait", (r"wait\w*|delay|wartezeit|espera|attente",)),
    ("wait", (_QUEUE, r"time|duration")),
    ("other", (r"total (time|duration)",)),
    ("server", (rf"^(org )?({_SERVER})$",)),
    ("service", (r"service|servicetime|serving|serv|ser|svc|duration|handl\w*|processing|dauer",)),
    ("date", (r"date|datum|fecha|tanggal|day",)),
)


def words(name: str) -> list[str]:
    """The words of a name, whether it is written with spaces, dots, underscores or capitals."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", name))
    return re.findall(r"[^\W\d_]+", re.sub("[\u0300-\u036f]", "", name).lower())


def role(name: str) -> str | None:
    """The role that a name suggests: "other" if it suggests none of ours, None if it says nothing."""
    text = " ".join(words(name))
    text = re.sub(rf"^({_SERVER}) (id|no|number|name)$|^(served|handled|answered) by$", "server", text)
    for found, patterns in _RULES:
        if all(re.search(rf"\b(?:{pattern})\b", text) for pattern in patterns):
            return found
    return None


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
