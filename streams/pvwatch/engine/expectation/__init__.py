"""What should the plant have made?"""
