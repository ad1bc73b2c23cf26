function mpc = plan_level_3
% A plan by expt, at one load level. Banks and generation are taken off the loads, at constant power.
% Transformers' iron losses and the charging of half-open lines are shunts at their buses, so the loss that expt
% reports is generation less load. For expt to read them back, mpc.branch_shunt has each branch's part of Gs and Bs:
% at its from bus, at its to bus, and as a whole. MATPOWER ignores it.
mpc.version = '2';
mpc.baseMVA = 1;

mpc.bus = [
	1	3	0	0	0	0	1	1	0	13.8	1	1.1	0.9;
	2	1	1.4	0.6	0	0	1	1	0	13.8	1	1.1	0.9;
	3	1	0.7	0.3	0	0	1	1	0	13.8	1	1.1	0.9;
	4	1	1.9	0.9	0	0	1	1	0	13.8	1	1.1	0.9;
	5	1	0.6	0.2	0	0	1	1	0	13.8	1	1.1	0.9;
	6	1	0.9	0.4	0	0	1	1	0	13.8	1	1.1	0.9;
	7	1	1.6	0.7	0	0	1	1	0	13.8	1	1.1	0.9;
	8	1	0.8	0.35	0	0	1	1	0	13.8	1	1.1	0.9;
	9	3	0	0	0	0	1	1	0	13.8	1	1.1	0.9;
];

mpc.gen = [
	1	0	0	9999	-9999	1	1	1	9999	-9999	0	0	0	0	0	0	0	0	0	0	0;
	9	0	0	9999	-9999	1	1	1	9999	-9999	0	0	0	0	0	0	0	0	0	0	0;
];

mpc.branch = [
	1	2	0.00404326822096198	0.00279353077084646	0	4.06339119455659	0	0	0	0	1	-360	360;
	2	3	0.00375446334803613	0.00259399285864314	0	4.06339119455659	0	0	0	0	1	-360	360;
	1	4	0.00577609745851712	0.00399075824406637	0	4.06339119455659	0	0	0	0	1	-360	360;
	5	7	0.00462087796681369	0.0031926065952531	0	4.06339119455659	0	0	0	0	1	-360	360;
	5	8	0.00375446334803613	0.00259399285864314	0	4.06339119455659	0	0	0	0	1	-360	360;
	9	6	0.00433207309388784	0.00299306868304978	0	4.06339119455659	0	0	0	0	1	-360	360;
	9	7	0.00121298046628859	0.00190611216131065	0	8.12678238911317	0	0	0	0	1	-360	360;
];

mpc.bus_name = {
	'Main';
	'Market';
	'School';
	'Works';
	'Park';
	'Hill';
	'Mall';
	'Depot';
	'East';
};
