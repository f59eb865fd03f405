"""The command's exit statuses."""

SUCCESS, FAILURE, BAD_SETTING, INTERRUPTED = 0, 1, 2, 130
