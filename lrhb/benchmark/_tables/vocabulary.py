"""The words that people put in the header and in the status column."""

import re

from lrhb._termination.exits import SUCCESSES, Status

# For each field: the names that mean it, then those that do only if no better column is there.
_SYNONYMS = {
    "problem": ("problem prob pname problemname probname testproblem testcase", "name test case label model"),
    "n": ("n nvar nvars variables numvars nvariables numberofvariables dim dimension ndim", "size vars nv"),
    "value": (
        "value finalvalue f finalf ffinal fval fvalue fx fun fmin minf objective obj objval objvalue finalobj "
        "objectivevalue finalobjective functionvalue objectivefunction objectivefunctionvalue finalfx fxk "
        "finalfunctionvalue finalobjectivevalue fend fsol",
        "f* fx* fopt fstar fbest bestf foptimal optimalvalue bestvalue minimum optimum final",
    ),
    "iterations": (
        "iterations iteration iter iters itn itns its it nit niter niters nitn nitr itr tit numiter numiters "
        "niterations numiterations numberofiterations",
        "steps",
    ),
    "evaluations": (
        "evaluations evals eval nf nfe nfev nfg nfgv nfun nfunc nfeval nfevals neval nevals tnf feval fevals fev "
        "fe fgevals fgevaluations fevaluations funevals funcevals funccount fcount funcalls funccalls fcalls "
        "functionevaluations functionevals functioncalls nevaluations numevals numevaluations objevals "
        "numberofevaluations numberoffunctionevaluations",
        "calls",
    ),
    "status": (
        "status exit exitstatus exitcode exitflag flag iflag info inform ifail ierr istat stat task termination "
        "returncode outcome sc",
        "result message reason stop code",
    ),
    "success": ("success solved converged ok", ""),
    "solver": ("solver method algorithm", ""),
}
_FIELDS = {name: (field, rank) for field, ranks in _SYNONYMS.items() for rank in (0, 1) for name in ranks[rank].split()}
FIELDS = tuple(_SYNONYMS)
COUNTS = ("n", "iterations", "evaluations")
NUMBERS = (*COUNTS, "value")

_FAILED = re.compile(
    r"\b((no|not|non|false|too)\b|fail|abnorm|abort|err|warn|limit|max|exceed|stall|stop|crash|diverg|unbound|"
    r"infeas|bad|mismatch|unsol|unconv|unsucc|nonconv|noconv|notconv|timeout|timed|interrupt|iter\w*lim)"
)
_SOLVED = re.compile(r"(conv|succe|solved|optim|normal|(ok|okay|true|yes|co|pass|passed|done)\b)")


def field_of(title: str) -> tuple[str, int] | None:
    """The field that a column's title names, and how surely: 0 is best."""
    if title.strip().lower() in ("#f", "#fg", "# f"):
        return "evaluations", 0
    return _FIELDS.get(re.sub(r"[^a-z0-9*]", "", re.sub(r"^(no\.? of|no\.)", "", title.lower().strip())))


def outcome_of(status: str) -> bool | None:
    """Whether a status says that the run converged. None if it is not plain, as a numeric code never is."""
    words = status.lower().replace("_", " ").strip()
    if re.match(r"converge(nce|d):|no errors?$", words):  # any words may follow in L-BFGS-B's messages
        return True
    if (own := Status.__members__.get(words.upper().replace(" ", "_"))) is not None:
        return own in SUCCESSES
    if _FAILED.search(words):
        return False
    return True if _SOLVED.match(words) else None
