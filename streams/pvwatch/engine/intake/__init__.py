"""Which day does a record belong to, and which interval?"""
