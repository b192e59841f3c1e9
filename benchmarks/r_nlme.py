"""The peer that speed is measured against: R's nlme, fitting M9 as Souza et al. do."""

import shutil
import subprocess

from tests.support import DATA

TABLE = DATA / "campo-grande/paper-table/1_21.csv"

_SCRIPT = """
library(nlme)
table <- subset(read.csv(commandArgs(TRUE)[1]), PDC > 0)
days <- with(table, data.frame(
  day = factor(DIA), t = TIME - 1, M = log(MA),
  Y = log(ave(PDC, DIA, FUN = cumsum)), Z = log(ave(IRR, DIA, FUN = cumsum))))
seconds <- system.time(fit <- nlme(
  Y ~ alpha - log(1 + exp(beta - gamma * t)), data = days,
  fixed = list(alpha ~ Z + M, beta ~ Z + M, gamma ~ 1), random = alpha + beta ~ 1 | day,
  start = rep(1, 7), correlation = corAR1(), weights = varPower()))
cat(seconds[["user.self"]] + seconds[["sys.self"]], logLik(fit))
"""
_LOGLIK = 7710.646


def r_fit_seconds() -> float:
    """Return the processor time of one M9 fit to the paper's first 21 days, start-up left out."""
    if shutil.which("Rscript") is None:
        raise SystemExit("This benchmark needs R and its nlme package (Debian: r-cran-nlme).")
    command = ["Rscript", "--vanilla", "-", str(TABLE)]
    run = subprocess.run(command, input=_SCRIPT, capture_output=True, text=True, check=False)
    if run.returncode:
        raise SystemExit(f"R could not fit {TABLE}: {run.stderr.strip()}")
    seconds, loglik = map(float, run.stdout.split())
    if abs(loglik - _LOGLIK) > 0.25:
        raise SystemExit(f"R reached a log-likelihood of {loglik}, not the paper's {_LOGLIK}.")
    return seconds
