"""Every stopping test and every exit, and the probes that tell one exit from another."""
