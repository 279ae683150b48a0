from .detection import detect_spikes as detect_spikes
from .reading import load_run as load_run
from .reading import read_sweeps as read_sweeps
from .reading import read_trials as read_trials
from .run import Run as Run
from .writing import save_run as save_run
from .writing import write_csv as write_csv
