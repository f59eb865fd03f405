"""``minimize``: the front door."""

from typing import Any

from scipy.optimize import OptimizeResult

from islands.api import arguments
from islands.api.keywords import DEFAULTS, Keywords, signature_of
from islands.api.run import run
from islands.api.settings import Settings


@signature_of(Keywords)
def minimize(fun: Any, bounds: Any = None, args: Any = (), **keywords: Any) -> OptimizeResult:
    """Find the global minimum of a function within bounds.

    Islands search apart for a season, exchange migrants, and go on. One seed gives the same result
    to the bit, on like hardware, for every executor and number of workers, whatever is lost or
    resumed, unless ``max_time`` ends the run, it or migration is asynchronous, or K follows the
    workers.
    Ctrl-C or SIGTERM ends the run and returns the best point so far.

    Args:
        fun: ``fun(x, *args)`` returns one real number; NaN ranks last. Or a problem from
            :mod:`islands.problems`, which runs compiled and brings its own bounds. A Numba
            function runs compiled too. See also :class:`Program`, :class:`PerWorker` and
            :class:`CudaObjective`.
        bounds: A (low, high) pair for each variable, or a ``scipy.optimize.Bounds``. With ``x0``,
            a side may be None or infinite, and ``bounds`` may be left out. Or a dict of
            :class:`Real`, :class:`Integer`, :class:`Choice`, :class:`Ordered` and pairs; points are
            then dicts too.
        args: Further arguments of ``fun``.
        batch: ``fun`` takes an island's points as (points, dim), and returns (points,).
        x0: A point, or rows of points, to evaluate among the first.
        integrality: For each variable, whether it takes whole numbers only.
        constraints: A ``LinearConstraint``, ``NonlinearConstraint`` or ``Bounds`` of SciPy's, or a
            list of them. ``fun`` is called at feasible points only.
        equality_tol: By how much an equality may be missed, relative to its value if that is
            above 1; by default 1e-6, or 1e-4 in float32, and less if it varies by less than 1.
            For a required output it is relative to any value but 0.
        n_constraints: ``fun`` returns ``(f, g)``, with so many values in ``g`` that must be at
            most 0.
        objectives: ``fun`` returns a dict of outputs, and this names the one to minimise; or give
            ``{name: "max"}``. With ``batch``, each output has a value for each point.
            ``result.outputs`` has all outputs at ``x``, and those that are numbers or short texts
            are columns of ``result.evaluations``. For a trade-off, name 2 to 10 of them,
            or give the number of values that ``fun`` returns. ``result.front`` then has the
            evaluations that no other dominates, and ``x`` is a balanced one.
        reference: With several objectives, the worst value of interest of each, up to which
            ``result.hypervolume`` is measured. By default it lies a tenth beyond the front.
        require: A ``(low, high)`` for some outputs, such as ``{"gain": (70, None)}``. Equal sides
            are an equality. If no point meets them all, the result says which the nearest misses.
        residuals: ``fun`` returns an array, such as a model's differences from the data, and its
            sum of squares is minimised. ``auto`` then needs far fewer evaluations. With
            ``objectives``, that output is the array.
        maximize: Find the maximum. Values, ``target`` and all reports keep their sign. With
            several objectives it may be a list.
        noisy: The same point gives different values. ``x`` is then the point that the search
            recommends, ``fun`` the mean of fresh evaluations there, and ``fun_error`` its standard
            error. Those evaluations are within the budget.
        earlier: Evaluations to start from, which are outside the budget: a table, a CSV file's
            path, a result, a run's folder, or an :class:`Earlier`. The best is evaluated again
            first. If it differs, the rows only suggest where to start.
        method: A method's name, settings such as ``PSO(neighbourhood="ring")``, or a list of
            them, which is dealt out over the islands.
        n_islands: K. By default the method chooses: a few for ``auto``, 4 for PSO and MEC,
            and 1 for CMA-ES, L-SHADE and the local searches.
        island_size: ν, or a list to deal out. By default the method chooses from the dimension.
        season_length: T_mig, the iterations between migrations; by default 50. Those that
            ``auto`` chooses start short, and lengthen.
        migration: ``"replicate"`` (the default), ``"move"``, ``"proxy"``, ``"none"``, or a
            :class:`Migration`.
        concurrency: Plan for this many points under evaluation at once, by choosing the sizes that
            are left open. ``"workers"`` is their number at the start. Like the seed, it is part of
            the search. With ``asynchronous`` it is only an upper limit, and is not needed.
        asynchronous: A free worker gets a new point at once, and nothing waits for a slow
            evaluation. Use it when their times differ. The search then follows the number of
            workers, and its course depends on the order in which evaluations finish.
        max_iter: Iterations, not counting the evaluation of the starting points. With no
            ``max_evals`` or ``max_time`` it defaults to 10,000 beside a ``target`` or ``stall``,
            and else to 1,000, except with ``auto``.
        max_evals: Points over all islands, infeasible ones included. The cap is exact. One that
            is looked up since it has come before is free, up to 20 for each of these. With no
            stopping rule at all, ``auto`` takes 10,000 for each variable, up to a million.
        max_time: Seconds, not counting start-up. An evaluation under way is finished.
        target: Stop once the best value is this or less, at most a tenth of the iterations later;
            with asynchronous migration or the seasons that ``auto`` chooses, at a season's end.
        stall: Stop after this many iterations in which the best value did not fall by more
            than ``stall_tol``.
        stall_tol: See ``stall``.
        seed: A whole number from 0. With None, one is drawn and reported in the result.
        rng: SciPy's name for ``seed``. From a NumPy generator, a seed is drawn.
        executor: ``"local"`` is this thread, or with ``workers`` several. ``"processes"`` and
            ``"threads"`` are a pool on this machine. ``"ray"`` uses the caller's Ray, else the one
            at ``RAY_ADDRESS``, else an embedded one; :func:`session` keeps that between calls.
        workers: How many, up to as many as can be kept busy. The default is one for each free CPU,
            but 1 for ``"local"``. -1 is one for each CPU.
        elastic: How a run on Ray deals with workers that come and go.
        resources: What one evaluation holds on Ray, such as ``{"CPU": 4, "GPU": 1, "licence": 1}``.
            Thread counts and visible devices are set to match. By default it is one CPU.
        runtime_env: The files and packages to send to the cluster at ``RAY_ADDRESS``, in Ray's
            form: ``{"working_dir": ".", "pip": ["pandas"]}``.
        device: ``"cpu"``, ``"cuda"``, ``"auto"``, a :class:`Cuda`, or a list to deal out.
            On a GPU, ``concurrency`` defaults to what fills the card. ``"auto"`` stays on the CPU
            if the sizes and the budget do not allow that.
        dtype: ``"float64"`` or ``"float32"``: the type of the points.
        on_error: ``"raise"``, or ``"skip"`` to rank a point that fails last, and list it.
        eval_timeout: Seconds allowed for one call of ``fun``, which then runs in another process.
            A batch that overruns is tried again point by point.
        checkpoint: A folder. The same call resumes from it, also with a larger budget, and does
            not repeat finished evaluations of 10 ms or more.
        record: Keep every evaluation, or so many of the first, in ``result.evaluations``. See
            :func:`read_evaluations`.
        keep_folders: Keep the folder of every evaluation of a :class:`Program`, or of one that uses
            :func:`current_evaluation`. By default only the failed ones' and the best one's stay.
        callback: ``callback(intermediate_result)`` is called after each season, in this process,
            with ``x``, ``fun``, ``nit`` and ``nfev``. It stops the run by returning True or by
            raising ``StopIteration``.
        progress: Show a progress bar on standard error.
        tracking: Log to MLflow: True, a tracking URI, or a :class:`Tracking`.
        baseline: Repeat the run on one core in this process, to measure ``speedup``. By default
            that is done for a built-in problem when tracking is on.
        output: A folder for ``result.json``, ``history.csv``, ``convergence.png`` and
            ``status.json``; with ``record`` ``evaluations.csv``; and with several objectives
            ``front.csv`` and ``front.png``.

    Returns:
        A ``scipy.optimize.OptimizeResult`` with ``x``, ``fun``, ``nfev``, ``nit``, ``success``,
        ``message``, ``population``, ``population_energies``, ``seed`` and ``history``, and the
        counts and times that ``docs/configuration.md`` lists. ``success`` is False if no finite,
        feasible value was found, the function fell without limit, or the run was interrupted.

    Raises:
        SettingError: A setting cannot be honoured. This comes before any work starts. An
            unknown keyword is refused with its counterpart, if it is one of SciPy's.
    """
    settings = settings_for(fun, bounds, args, **keywords)
    settings.warn()
    return run(settings)


def settings_for(fun: Any, bounds: Any = None, args: Any = (), **keywords: Any) -> Settings:
    """The checked settings of ``minimize(fun, bounds, args, **keywords)``, which is not run."""
    arguments.refuse_unknown(keywords, DEFAULTS)
    return Settings.parse(Keywords(fun, bounds, args, **keywords))
