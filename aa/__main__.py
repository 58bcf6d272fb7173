from aa.cli import main

main()
