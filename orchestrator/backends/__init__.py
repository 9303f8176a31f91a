"""Where runs happen. Backends start attempts and notice their ends; they know nothing of Kalman."""
