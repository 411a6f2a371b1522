"""The options and the output that every command shares."""

from markovclt._support.parallel import open_executor
from markovclt.cli.options import (
    assignments,
    json_option,
    model_argument,
    parameter_settings,
    table_options,
)
from markovclt.cli.output import require_new_file, show
from markovclt.cli.pictures import plot_option, save_plot
from markovclt.cli.workers import executor_options
from markovclt.io.tables.style import TableStyle
