"""Short programs that the tests run. This is a package because flatland-rl installs another called ``examples``."""
