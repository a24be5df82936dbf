from calimp_core.cli import command

command()
