"""Choose a method, refine its answer, stop, report and certify."""
