"""Checked runs as a fit takes them: distinct, transformed, standardised and put into folds."""
