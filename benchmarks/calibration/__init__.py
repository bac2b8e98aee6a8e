"""How often each measure and design fires in noise, and how often on a planted effect."""
