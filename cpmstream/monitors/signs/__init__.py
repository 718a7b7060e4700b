"""What a monitor tells `cpmstream.incidents` about its series, and in what words."""
