"""Every compiler option and workaround, each with its reason. None changes a result."""
