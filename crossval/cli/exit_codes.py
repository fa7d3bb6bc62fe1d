"""The exit codes of every command, beside 0."""

EXIT_FINDING = 1
EXIT_UNUSABLE_INPUT = 2
EXIT_FAULT = 3
