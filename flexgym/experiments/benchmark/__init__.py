"""One protocol for anyone's learner: a sweep whose tasks, seeds, budget and scoring are fixed."""
