"""How much light reached the modules?"""
