"""The words by which a column's header tells what it holds.

They are English, German, Spanish, Portuguese, French, Italian and Dutch. Patterns are searched in
what `split_words` makes of a header.
"""

import re
import unicodedata
from typing import NamedTuple


def split_words(text: str) -> str:
    """Return a header in plain lower-case words: `Sys1Wac_Avg` gives `sys 1 wac avg`."""
    plain = (
        unicodedata.normalize("NFKD", text.replace("ß", "ss")).encode("ascii", "ignore").decode()
    )
    return " ".join(re.findall(r"[kM]Wh?|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", plain)).lower()


class Words(NamedTuple):
    """The words that suggest a measurement, that confirm it, and that rule it out."""

    suggest: str
    confirm: str
    exclude: str


_LIGHT = (
    r"\birr|\bpoa|\bg[ht]i\b|radia|strahlung|straling|insolat|rayonnement|ensoleill|eclairement"
    r"|\bk? ?wh? ?m 2|p[yi]rano|\bslr|\bsol ?irr"
)
_HORIZONTAL = r"\bghi\b|hori[sz]|orizz|\bhor\b|short ?wave"
#: What a plant or a sky should give is not what it gave.
_THEORY = (
    r"t[h]?eor|expect|erwart|\bsoll|esperad|attendu|attes[ao]|verwacht|target|budget|simul"
    r"|potential|possible|availab"
)
_MODEL = r"forecast|predict|prognos|previs|voorspel|vorhersage|model|satel|\bnwp\b|\bera 5|solcast"
_NOT_GLOBAL_LIGHT = (
    r"direct|direkt|dirett|diret|dif+us|\bd[nh]i\b|beam|temp|\buv|clear|\bclr|\bcs\b|klar|despejad"
    r"|\bclar[oa]|\bclair\b|sereno|helder|\btoa\b|terrest|albedo|reflect|\brear|\bnet\b|\blux"
    rf"|{_THEORY}"
)
_TEMPERATURE = r"temp(?!s\b|o\b)|\btmp|\bt\b|\bt(amb|mod|air|cell|bom|inv)|\bdeg c\b|(?<!phs )\bc$"
_MODULE = r"mod|pan+e+l|panneau|cell|celul|zell|bom|back|painel|\bpv\b"
INVERTER = r"\binv(?!oice)|wechselrichter|\bwr\b|onduleur|omvormer"
_CABINET = rf"{INVERTER}|\btinv|sink|cabinet|intern|radiator|kuhlk"
#: A voltage or current that names no side is as likely the grid's.
_DC_SIDE = r"dc|\bcc\b|pv|mpp|string|array|input|combiner|\bcb\b"
_NOT_DC = r"power|\bac\b|grid|netz|\bbat|phase|phs|\bl [123]\b|\b[iuv]ac\b"

WEATHER = {
    "irradiance_wm2": Words(
        _LIGHT,
        r"poa|plan[eo]?\b|tilt|gti|total|inclin|geneigt|modul",
        rf"{_NOT_GLOBAL_LIGHT}|{_MODEL}|{_HORIZONTAL}",
    ),
    "ghi_wm2": Words(
        rf"(?=.*({_HORIZONTAL})).*({_LIGHT})", r"ghi", rf"{_NOT_GLOBAL_LIGHT}|{_MODEL}"
    ),
    "model_ghi_wm2": Words(
        rf"(?=.*({_MODEL})).*({_LIGHT})", _HORIZONTAL, rf"{_NOT_GLOBAL_LIGHT}|poa|tilt|gti"
    ),
    "ambient_temp_c": Words(
        _TEMPERATURE,
        r"amb|air|\bout|aussen|umgebung|luft|\bar\b|\baria\b|exter|estern|buiten|omgeving",
        rf"{_MODULE}|{_CABINET}|dew|\bdas\b|logger|\bbat|^p temp|phase|fase|cpu|water|room|indoor",
    ),
    "module_temp_c": Words(rf"(?=.*({_TEMPERATURE})).*({_MODULE})", r"mod|bom", r"ref|model"),
    "inverter_temp_c": Words(
        rf"(?=.*({_TEMPERATURE})).*({_CABINET})", r"inv", rf"{_MODULE}|amb|phase|fase"
    ),
    "wind_speed_ms": Words(
        r"wind|vento|viento|\bvent\b|\bws\b",
        r"speed|vel|geschw|vitesse|snelheid",
        r"dir|richt|gust|rajada|rafal|raffic|chill",
    ),
    "pm2_5_ugm3": Words(r"pm (2\b|25)", r"mass", r"num|count|\bnc\b"),
    "pm10_ugm3": Words(r"pm 10\b", r"mass", r"num|count|\bnc\b"),
    "rain_mm": Words(
        r"\brain|precip|chuva|lluvia|regen|niederschlag|pluie|pioggia|neerslag|prcp",
        r"mm",
        r"rate|prob|intens|water",
    ),
    "snowfall_cm": Words(
        r"snow ?fall|neuschnee|schneefall|nevada|nevicata|sneeuwval", "cm", "prob"
    ),
    "dc_voltage_v": Words(
        rf"(?=.*({_DC_SIDE})).*(volt(?!ai)|spannung|spanning|tens[ai]|\b[vu] ?(dc|pv)\b)",
        r"dc|pv|mpp",
        _NOT_DC,
    ),
    "dc_current_a": Words(
        rf"(?=.*({_DC_SIDE})).*(current|strom\b|corr[ie]+nte|courant|stroom|\bi ?(dc|pv)\b)",
        r"dc|pv|mpp",
        _NOT_DC,
    ),
    "power_limit_w": Words(
        r"power limit|limit power|setpoint|leistungsbegrenzung", "active", "react"
    ),
}

POWER = (
    r"power|pwr|powr|leistung|potencia|puissance|potenza|vermogen|watt|\bp ?(ac|dc|pv)\b"
    r"|\b[km]? ?w( ?ac| ?dc)?\b|^p$"
)
ENERGY = r"energ|yield|ertrag|opbrengst|rendim|\bresa\b|\b(k|m|en)? ?wh\b|\be ?(total|day|today)\b"
#: Says that it is the array's output, though not whether as power or as energy.
PRODUCTION = (
    r"produ[ckz]|generat|generac|generaz|gera[cd]|erzeug|opwek|opgewekt|yield|ertrag|opbrengst"
    r"|prodott"
)
SOLAR = rf"\bp?pv|\bfv\b|solar|solaire|[fh]otovolt|zonne|{PRODUCTION}"
AC = rf"\b[pw]?ac\b|\bca\b|active|activa|ativa|attiva|wirk|output|{INVERTER}"
DC = r"\b[pw]?dc\b|\bcc\b|input"
BATTERY = (
    r"\bbat|akku|\baccu(?!m)|accumulo|speicher|storage|charg|ladung|laden|ladeleist|carga|caric"
    r"|\bsoc\b"
)
CONSUMPTION = (
    r"consum|consom|verbrauch|verbruik|gebruik|load|\blast\b|\buse\b|\busage|demand|self|eigen"
    r"|import|bezug|bezogen|purchas|bought|compra|achat|soutir|prelev|acquist|afname"
    r"|from grid|to ?user"
)
#: What crosses the meter. That is the production only where nothing is used on the site.
EXPORT = (
    r"export|feed|einspeis|eingespeist|inye[ct]|inje[ct]|immess|teruglever|teruggelev|sold|vertid"
    r"|exced|surplus|uberschuss|to ?grid"
)
GRID = r"grid|netz|\bred\b|\brede\b|reseau|\brete\b|\bnet\b|mains"
NOT_PRODUCTION = (
    rf"{BATTERY}|{CONSUMPTION}|{_THEORY}|{_MODEL}|{_LIGHT}|\bm 2\b|reac?tiv|reattiv|blind|schein"
    r"|ap+arent|factor|faktor|limit|setpoint|peak|rated|nominal|capacity|install|loss|verlust"
    r"|specific|spezif|\bk ?wp\b|estimat|heat ?pump|wallbox|price|revenue|cost|\bco 2"
)
#: One phase or one string of an inverter.
PART = (
    r"\b(phase|phs|fase|ph) ?([abcrst123]|l [123])\b|\bl [123]\b"
    r"|\b[abc] phase|\bpac [rst]\b"
    r"|\b(string|strang|stringa|mppt|mpp|tracker|pdc|dc|ppv) \d+\b"
)
TOTAL = r"\btot|\bsum|gesamt|\bplant\b|\bsite\b|anlage"
LIFETIME = r"\btot|life|cumul|acumul|meter|counter|gesamt|zahler"
SECOND_BEST = r"\b(max|min|std|refcell|est)\b"
