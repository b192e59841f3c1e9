"""What can be trusted?"""
