function mpc = ieee14
% The IEEE 14-bus test system, with only what a DC power flow needs.
%
% Source: "IEEE 14 Bus Test Case" (1962), University of Washington Power Systems Test Case
% Archive, as given in MATPOWER's case14. Reactive power and voltages are left out, so this file
% cannot be used for an AC power flow. Impedances are per unit, on 100 MVA. It has no ratings.
mpc.version = '2';
mpc.baseMVA = 100;

% Type 1 is a load bus, 2 holds its voltage, and 3 is the slack bus.
%  bus type    Pd  Qd  Gs  Bs  area  Vm  Va
mpc.bus = [
     1    3   0.0   0   0   0     1   1   0;
     2    2  21.7   0   0   0     1   1   0;
     3    2  94.2   0   0   0     1   1   0;
     4    1  47.8   0   0   0     1   1   0;
     5    1   7.6   0   0   0     1   1   0;
     6    2  11.2   0   0   0     1   1   0;
     7    1   0.0   0   0   0     1   1   0;
     8    2   0.0   0   0   0     1   1   0;
     9    1  29.5   0   0   0     1   1   0;
    10    1   9.0   0   0   0     1   1   0;
    11    1   3.5   0   0   0     1   1   0;
    12    1   6.1   0   0   0     1   1   0;
    13    1  13.5   0   0   0     1   1   0;
    14    1  14.9   0   0   0     1   1   0;
];

%  bus     Pg  Qg  Qmax  Qmin  Vg  mBase  status
mpc.gen = [
     1  232.4   0     0     0   1    100       1;
     2   40.0   0     0     0   1    100       1;
     3    0.0   0     0     0   1    100       1;
     6    0.0   0     0     0   1    100       1;
     8    0.0   0     0     0   1    100       1;
];

% A ratio of 0 marks a line, and any other a transformer.
% from  to        r        x       b  rateA rateB rateC  ratio angle status
mpc.branch = [
     1   2  0.01938  0.05917  0.0528      0     0     0      0     0      1;
     1   5  0.05403  0.22304  0.0492      0     0     0      0     0      1;
     2   3  0.04699  0.19797  0.0438      0     0     0      0     0      1;
     2   4  0.05811  0.17632  0.0340      0     0     0      0     0      1;
     2   5  0.05695  0.17388  0.0346      0     0     0      0     0      1;
     3   4  0.06701  0.17103  0.0128      0     0     0      0     0      1;
     4   5  0.01335  0.04211  0.0000      0     0     0      0     0      1;
     4   7  0.00000  0.20912  0.0000      0     0     0  0.978     0      1;
     4   9  0.00000  0.55618  0.0000      0     0     0  0.969     0      1;
     5   6  0.00000  0.25202  0.0000      0     0     0  0.932     0      1;
     6  11  0.09498  0.19890  0.0000      0     0     0      0     0      1;
     6  12  0.12291  0.25581  0.0000      0     0     0      0     0      1;
     6  13  0.06615  0.13027  0.0000      0     0     0      0     0      1;
     7   8  0.00000  0.17615  0.0000      0     0     0      0     0      1;
     7   9  0.00000  0.11001  0.0000      0     0     0      0     0      1;
     9  10  0.03181  0.08450  0.0000      0     0     0      0     0      1;
     9  14  0.12711  0.27038  0.0000      0     0     0      0     0      1;
    10  11  0.08205  0.19207  0.0000      0     0     0      0     0      1;
    12  13  0.22092  0.19988  0.0000      0     0     0      0     0      1;
    13  14  0.17093  0.34802  0.0000      0     0     0      0     0      1;
];
