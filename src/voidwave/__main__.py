from voidwave.cli import main

main()
