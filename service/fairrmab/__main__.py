from fairrmab.cli import main

main()
