"""The safety filter: shapes give derivatives, barriers give rows, a QP gives the command."""
