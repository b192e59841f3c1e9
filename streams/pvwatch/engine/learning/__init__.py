"""What does this day teach?"""
