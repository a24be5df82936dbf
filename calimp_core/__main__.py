from calimp_core.cli import main

main()
