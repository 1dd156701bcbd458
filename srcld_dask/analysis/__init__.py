"""Statistics on a result: profiles, grain size, fits, zones and features."""
