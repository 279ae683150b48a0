"""Reading spike times, voltage sweeps and saved runs, whatever the format of the file."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import neo

from tcnet.errors import TcnetError, option
from tcnet.files import PathLike
from tcnet.io.channels import choose_current, load_signal
from tcnet.io.checks import naming, parsing
from tcnet.io.choices import UnsettledError
from tcnet.io.current_clamp import RecordedSweep, choose_sweeps, load_cell_sweep
from tcnet.io.file_format import FileMemory, Request
from tcnet.io.file_sets import FileSet
from tcnet.io.formats import identify, saved_run
from tcnet.io.one_file import open_sweeps
from tcnet.io.reading_options import Names, ReadingOptions, SweepNumbers, SweepOptions
from tcnet.io.recording import Recording, shared_window
from tcnet.io.run import Run
from tcnet.units import QuantityLike
from tcnet.windows import Window


def read_trials(
    paths: PathLike | Iterable[PathLike],
    *,
    unit: QuantityLike | None = None,
    window: Window = None,
    onsets: PathLike | QuantityLike | None = None,
    trials: int | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, object] | None = None,
    population: str | None = None,
    cell: int | str | None = None,
    channel: int | str | None = None,
    channel_unit: str | None = None,
    threshold: QuantityLike | None = None,
    hysteresis: QuantityLike | None = None,
    bin: QuantityLike | None = None,
    rate: QuantityLike | None = None,
    sweeps: SweepNumbers = None,
    pool: Names = None,
    ignore: Names = None,
    onsets_unit: QuantityLike | None = None,
    empty_lines: str | None = None,
    traces: bool = False,
) -> Recording:
    """Read the trials of one cell in one condition from your files.

    It reads spike times, rasters of counts, and voltage traces, in which it finds the spikes. The
    formats include text, CSV, Excel, NumPy, MATLAB, JSON, NWB, ABF, Igor, Phy folders, and others
    that Neo reads. Most files need few of the options. Where a file can be read in two ways, the
    error names the option that settles it.

    Parameters
    ----------
    paths : str, path or list of them
        Files, the folder of a spike sorter, or a pattern such as ``"rep*.txt"``. Several files give
        their trials one after another.
    unit : str or quantity, optional
        The unit of times for which the file names none, such as ``"ms"``. For sample numbers, give
        the sampling rate, such as ``"30 kHz"``.
    window : str or pair of quantities, optional
        The start and stop of the time to keep, such as ``"0s:5s"``. By default it is the time that
        all trials recorded. A file of bare spike times does not say that, so its window runs from 0
        to the last spike. Set it for such files, because most measures depend on it.
    onsets : list of quantities, path or str, optional
        Cut one long train into trials that begin at these times. Give the times, a file of them, or
        the name of events in the recording. ``window`` then counts from each onset, and is by
        default the shortest time between onsets.
    trials : int, optional
        The true number of trials, if the file leaves the silent ones out. They are added at the
        end.
    layout : {"rows", "columns", "long"}, optional
        Whether a table has a row for each trial, a column for each trial, or a row (trial, time)
        for each spike. By default the table itself must show that.
    decimal : {"point", "comma"}, optional
        The decimal mark of a text file. By default the file itself must show that.
    variable : str, optional
        The array or column that holds the spikes, if there are several.
    sheet : str, optional
        The worksheet that holds the spikes, if there are several.
    where : dict, optional
        Keep only the rows, trials or sweeps in which these columns have these values, such as
        ``{"contrast": 20}``.
    population : str, optional
        The population to read from a simulated run.
    cell : int or str, optional
        The cell to read from a simulated run, a table or a file of sorted units.
    channel : int or str, optional
        The voltage channel, by its name or its number from 0. By default it is found by its unit.
    channel_unit : str, optional
        The true unit of that channel, such as ``"mV"``, if the file's label is wrong or missing.
    threshold : quantity, optional
        Count the upward crossings of this voltage as spikes. By default spikes are found by their
        shape, as in ``tcnet.io.detect_spikes``.
    hysteresis : quantity, optional
        How far the voltage must fall below the threshold before another crossing counts. By default
        it is 20 mV.
    bin : quantity, optional
        The width of the bins of a raster that has no time axis.
    rate : quantity, optional
        The sampling rate of a voltage trace that has no time axis.
    sweeps : int, list of int or str, optional
        The numbers of the sweeps to read, as a list or as text such as ``"0,2,5-9"``. By default
        all are read.
    pool : str or list of str, optional
        Columns whose values are only repeats of one condition, such as blocks, or ``"all"``.
        ``"current"`` allows sweeps whose injected currents differ.
    ignore : str or list of str, optional
        Columns that describe single spikes, and so separate no trials.
    onsets_unit : str or quantity, optional
        The unit of a file of onsets that names none.
    empty_lines : {"silent", "skip"}, optional
        Whether an empty line of text is a silent trial or a line to skip. By default it is a silent
        trial, unless one follows every line.
    traces : bool
        Also keep the voltage of each trial, for ``tcnet.plots.plot_traces``.

    Returns
    -------
    list of neo.SpikeTrain
        One train for each trial, in ms. The list also has a ``summary`` that says what was read.
        Check it against what you expect.

    Raises
    ------
    TcnetError
        If a file cannot be read, can be read in two ways, or holds several cells or conditions and
        you have chosen none.

    See Also
    --------
    tcnet.io.inspect_file : See what a file holds.
    tcnet.read_groups : Read every cell or condition at once.

    Examples
    --------
    >>> import tcnet
    >>> rows = [[1, 10.5], [1, 52], [2, 11], [2, 50.5]]
    >>> tcnet.io.write_csv("cell.csv", ["trial", "time_ms"], rows)
    >>> trials = tcnet.read_trials("cell.csv", window="0ms:100ms")
    >>> [train.magnitude.round(1).tolist() for train in trials]
    [[10.5, 52.0], [11.0, 50.5]]
    >>> print(trials.summary)
    Read 2 trials, 4 spikes, window 0 s to 0.1 s, unit ms, from cell.csv (a spike a row).
    """
    if cell == "all":
        raise TcnetError('read_trials reads one cell. For all, use read_groups(..., cell="all").')
    options = ReadingOptions(
        unit=unit,
        window=window,
        onsets=onsets,
        onsets_unit=onsets_unit,
        trials=trials,
        layout=layout,
        decimal=decimal,
        variable=variable,
        sheet=sheet,
        where=where,
        population=population,
        cell=cell,
        channel=channel,
        channel_unit=channel_unit,
        threshold=threshold,
        hysteresis=hysteresis,
        bin=bin,
        rate=rate,
        sweeps=sweeps,
        pool=pool,
        ignore=ignore,
        empty_lines=empty_lines,
        traces=traces,
    )
    request = options.request()
    found = FileSet(paths, options).read(request)
    if not found.trials:
        raise TcnetError(f"{found.files[0]} holds no trials. Check the file and the options.")
    return found.as_recording(shared_window(found.trials, request.window))


def read_sweeps(
    path: PathLike,
    *,
    channel: int | str | None = None,
    channel_unit: str | None = None,
    current_channel: int | str | None = None,
    current_unit: str | None = None,
    sweeps: SweepNumbers = None,
    where: Mapping[str, object] | None = None,
    cell: int | str | None = None,
    rate: QuantityLike | None = None,
    unit: QuantityLike | None = None,
    variable: str | None = None,
) -> list[RecordedSweep]:
    """Read the voltage and the current of each sweep in a current-clamp recording.

    The sweeps must be of one cell, but may come from different protocols.

    Parameters
    ----------
    path : str or path
        An ABF, ATF, NWB or Igor file, traces in a table or an array, or a file that Neo reads.
    channel : int or str, optional
        The voltage channel, by its name or its number from 0. By default it is found by its unit.
    channel_unit : str, optional
        The true unit of that channel, such as ``"mV"``, if the file's label is wrong or missing.
    current_channel : int or str, optional
        The current channel, by its name or its number from 0. By default it is found by its unit.
    current_unit : str, optional
        The true unit of that channel, such as ``"pA"``, if the file's label is wrong or missing.
    sweeps : int, list of int or str, optional
        The numbers of the sweeps to read, as a list or as text such as ``"0,2,5-9"``. By default
        all are read.
    where : dict, optional
        Keep only the sweeps in which these conditions have these values.
    cell : int or str, optional
        The cell to read, if the file holds several.
    rate : quantity, optional
        The sampling rate, such as ``"10 kHz"``, of traces that have no time axis.
    unit : str, optional
        The unit of a time axis for which the file names none, such as ``"ms"``.
    variable : str, optional
        The array or column that holds the traces, if there are several.

    Returns
    -------
    list of RecordedSweep
        Each has a ``voltage`` in mV and a ``current`` in pA, as ``neo.AnalogSignal``. The current
        is the recorded one, or else the command waveform of an ABF file, or else None.

    Examples
    --------
    >>> import numpy as np, tcnet
    >>> time = np.arange(0, 100, 0.1)
    >>> rows = zip(time, -65 + 5 * np.sin(time / 10), 50 * np.cos(time / 10))
    >>> tcnet.io.write_csv("sweep.csv", ["time_ms", "v_mV", "I_pA"], rows)
    >>> (sweep,) = tcnet.io.read_sweeps("sweep.csv")
    >>> print(sweep.voltage.max().round(), sweep.current.max().round())
    -60.0 mV 50.0 pA
    """
    options = SweepOptions(
        channel=channel,
        channel_unit=channel_unit,
        current_channel=current_channel,
        current_unit=current_unit,
        sweeps=sweeps,
        where=where,
        cell=cell,
        rate=rate,
        unit=unit,
        variable=variable,
    )
    return sweeps_in_file(path, options)


def sweeps_in_file(path: PathLike, options: SweepOptions) -> list[RecordedSweep]:
    """As `read_sweeps`, for callers within tcnet."""
    request, path = options.request(), Path(path)
    with naming(path), open_sweeps(path, replace(request, purpose="sweeps")) as recorded:
        if not recorded:
            raise TcnetError("It holds no sweeps. Give a current-clamp recording.")
        chosen, _ = choose_sweeps(recorded, request)
        return [
            load_cell_sweep(sweep, options.current_channel, options.current_unit)
            for sweep in chosen
        ]


def read_currents(path: PathLike, options: SweepOptions, rate: float) -> list[neo.AnalogSignal]:
    """The current of each sweep in a file of currents. `rate` is for one with no time axis."""
    channel, unit = options.current_channel, options.current_unit

    def read(request: Request) -> list[neo.AnalogSignal]:
        with open_sweeps(Path(path), replace(request, memory=FileMemory())) as sweeps:
            if not sweeps:
                raise TcnetError(f"It holds no sampled current. Check {option('current')}.")
            chosen = [choose_current(each, channel, unit) for each in sweeps]
            currents = [load_signal(each, "pA") for each in chosen]
        for place, (current, each) in enumerate(zip(currents, chosen, strict=True)):
            current.annotate(sweep=place if each.sweep is None else each.sweep)
        return currents

    request = replace(
        ReadingOptions(unit=options.unit, channel=channel).request(), purpose="current"
    )
    with naming(Path(path)):
        try:
            return read(request)
        except UnsettledError as error:
            if "rate" not in error.example:
                raise
        return read(replace(request, rate=rate))


def load_run(path: PathLike) -> Run:
    """Read back a run that ``save_run`` wrote as a ``.npz`` file.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Run
        The run, with its spikes, input spikes, recorded variables, annotations and control.

    Raises
    ------
    TcnetError
        If the file is not such a run. ``read_trials`` reads the spikes of other formats.

    Examples
    --------
    >>> import tcnet
    >>> tcnet.save_run(tcnet.simulate("lif", tcnet.Step("0.3 nA"), duration="100 ms"), "run.npz")
    >>> tcnet.load_run("run.npz")
    <Run of lif: 1 trial, 4 spikes>
    """
    path = Path(path)
    with naming(path), parsing("a saved run"):
        if identify(path) is not saved_run.FORMAT:
            raise TcnetError(
                "This is not a run saved as .npz. tcnet.read_trials reads exports and recordings."
            )
        return saved_run.read_run(path)
