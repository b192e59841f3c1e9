"""When does a wash pay?"""
