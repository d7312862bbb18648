"""The compiled code that turns actions into rates. Tests hold each kernel to the plain equations beside this folder."""
