"""Learning: objectives, the step, the loop, and the learners built from them."""
