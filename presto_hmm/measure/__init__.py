"""From a lead to one candidate: its spin, its model and when it is on."""
