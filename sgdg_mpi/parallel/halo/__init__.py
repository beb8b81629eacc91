"""The halo exchange of a sweep: the sums that ranks trade when a fibre is cut."""
